within Plants.Streams;
package BaseClasses "The two ends of each link between the units"
end BaseClasses;
