within Plants.Examples;
package Components "Sources of signals, in the unit of whatever they are wired to"
end Components;
