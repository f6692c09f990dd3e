within Plants.GasLift;
package Interfaces "What a swapped-in well must offer"
end Interfaces;
