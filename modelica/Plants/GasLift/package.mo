within Plants;
package GasLift "Water wells lifted by air, as on the laboratory rig at NTNU"
  annotation(Documentation(info = "<html>
<p>The second case study of Dirza et al., arXiv:2411.04676. The physics follows the model published
with Matias et al., J. Process Control 115 (2022) 181-196. Defaults are those of well 1, and
pressures are absolute.</p>
</html>"));
end GasLift;
