within Plants;
package Examples "The plants in open loop, ready to simulate"
end Examples;
