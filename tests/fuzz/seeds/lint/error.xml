<error xmlns="urn:eena:apps:xml:ns:pemea:base" timeStamp="2024-05-01T10:00:01Z">
<reason>noRoute</reason><message xml:lang="en">No</message>
<route msgSeq="m-1">
<hops>
<hop position="0" timeStamp="2024-05-01T10:00:00Z"><node>https://ap.localhost/</node></hop>
<hop position="1" timeStamp="2024-05-01T10:00:01Z"><node>https://psp.localhost/</node></hop>
</hops>
</route></error>
