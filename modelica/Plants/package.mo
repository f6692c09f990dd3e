within;
package Plants "Plant models for distributed feedback-optimising control"
  annotation(Documentation(info = "<html>
<p>Each model directly inside a domain package compiles to an FMU of its own. The packages
<code>Interfaces</code>, <code>BaseClasses</code> and <code>Components</code> hold the parts.
Every plant starts at the steady state for its initial inputs. No other library is needed.</p>
<p>To see the plants run, simulate the <a href=\"modelica://Plants.Examples\">Examples</a>.</p>
</html>"));
end Plants;
