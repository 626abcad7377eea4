<?xml version="1.0" encoding="UTF-8"?>
<emergencyDataSend xmlns="urn:eena:apps:xml:ns:pemea:base" ttl="5" onErrorPost="https://ap.localhost/e">
<route msgSeq="s1"><hops><hop position="0" timeStamp="2024-05-01T10:00:00Z"><node>https://ap.localhost/</node></hop></hops></route>
<callerIds/><accessData><network xmlns="urn:ietf:params:xml:ns:geopriv:lm:cell"><mcc>208</mcc><mnc>01</mnc><nid>208011234</nid></network></accessData>
</emergencyDataSend>
