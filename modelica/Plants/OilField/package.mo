within Plants;
package OilField "Full-scale oil wells that share lift gas"
  annotation(Documentation(info = "<html>
<p>Where <a href=\"modelica://Plants.GasLift\">GasLift</a> is a laboratory rig that settles in
seconds, these wells take about an hour. They describe no real field.</p>
</html>"));
end OilField;
