within Plants;
package Buildings "Electrically heated houses and the solar battery that feeds them"
  annotation(Documentation(info = "<html>
<p>The first case study of Dirza et al., arXiv:2411.04676. Inputs, outputs and parameters have the
units of the paper, and the components work in SI. Defaults are those of house 1.</p>
</html>"));
end Buildings;
