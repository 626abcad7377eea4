<emergencyDataSend xmlns="urn:eena:apps:xml:ns:pemea:base" ttl="5"
 onErrorPost="https://ap.localhost/e" onCapSupportPost="https://ap.localhost/c">
<route msgSeq="m-1">
<hops>
<hop position="0" timeStamp="2024-05-01T10:00:00Z"><node>https://ap.localhost/</node></hop>
<hop position="1" timeStamp="2024-05-01T10:00:01Z"><node>https://psp.localhost/</node></hop>
</hops>
</route>
<callerIds><callerId typeOfId="msisdn">tel:+431555</callerId></callerIds>
<apMoreInformation>
<information typeOfInfo="Location_Update" protocol="MLP_3.2">https://ap.localhost/l</information>
</apMoreInformation>
<accessData><accessDataType><network xmlns="urn:ietf:params:xml:ns:geopriv:lm:cell"><mcc>232</mcc><mnc>01</mnc></network>
</accessDataType><accessDataType><wifi xmlns="urn:ietf:params:xml:ns:geopriv:lm:wifi"><nicType>n</nicType><ap serving="true">
<bssid verified="0">00-11-22-AA-BB-cc</bssid><ssid>home\20net</ssid><channel>6</channel>
<location/><type>g</type><regclass country="ATO">4</regclass><antenna>1</antenna>
<flightTime rmsError="1e-9" samples="2">2e-8</flightTime><apSignal><transmit>20</transmit>
<gain>3</gain><rcpi dBm="true">-60</rcpi><rsni>20</rsni></apSignal><deviceSignal/></ap></wifi></accessDataType></accessData>
<e xmlns="urn:x"/>
</emergencyDataSend>
