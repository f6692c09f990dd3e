within Plants.GasLift;
package BaseClasses "Constants, laws and partial models that the wells share"
end BaseClasses;
