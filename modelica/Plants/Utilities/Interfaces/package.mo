within Plants.Utilities;
package Interfaces "What a swapped-in water heater must offer"
end Interfaces;
