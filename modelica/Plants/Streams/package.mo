within Plants;
package Streams "Three units joined by flow streams"
  annotation(Documentation(info = "<html>
<pre>x1 - x3 = 0,   y1 - y2 = 0,   z2 - z1 = 0</pre>
<p>couple the units, as in section V of Dirza et al., arXiv:2411.04676. Each unit has its own copy
of a stream and a flow at which it would rather run it; prices bring the copies into agreement.
The paper gives the structure alone, so the lags and costs are chosen here.</p>
</html>"));
end Streams;
