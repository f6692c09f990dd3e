within Plants.Utilities;
package BaseClasses "Equations that the water heater and its estimator share"
end BaseClasses;
