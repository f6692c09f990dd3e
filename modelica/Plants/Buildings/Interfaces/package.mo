within Plants.Buildings;
package Interfaces "What a swapped-in house must offer, and the heat port"
end Interfaces;
