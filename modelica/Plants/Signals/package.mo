within Plants;
package Signals "Connectors that carry one number"
  annotation(Documentation(info = "<html>
<p>They can be wired to the blocks of the Modelica Standard Library, whose connectors have the same
form. A wire converts no units.</p>
</html>"));
end Signals;
