within Plants;
package Utilities "Water heaters that share fuel gas and electric power"
  annotation(Documentation(info = "<html>
<p>An example with two inputs a unit, two shared resources whose use is nonlinear and depends on the
state, and a local temperature limit. The numbers are plausible, but describe no real plant.</p>
</html>"));
end Utilities;
