within Plants.Buildings;
package Components "Parts with heat ports, in SI units"
end Components;
