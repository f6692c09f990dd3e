within Plants;
package Reactors "Stirred reactors that share a feed and cooling water"
  annotation(Documentation(info = "<html>
<p>An example with two inputs a unit, two shared resources and a local temperature limit, around a
common benchmark of real-time optimisation.</p>
</html>"));
end Reactors;
