within Plants;
package Cooling "Chillers that together meet a demand for cooling"
  annotation(Documentation(info = "<html>
<p>An example of a resource that is to be supplied, and not capped. The numbers are plausible, but
describe no real plant.</p>
</html>"));
end Cooling;
