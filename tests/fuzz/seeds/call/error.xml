<error xmlns="urn:eena:apps:xml:ns:pemea:base"><reason>noRoute</reason><message>m</message><route msgSeq="1"><hops><hop timeStamp="t"><node>n</node></hop></hops></route></error>
