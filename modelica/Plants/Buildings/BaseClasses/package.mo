within Plants.Buildings;
package BaseClasses "Partial models that the houses and their components share"
end BaseClasses;
