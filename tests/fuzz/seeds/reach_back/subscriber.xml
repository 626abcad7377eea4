<s:EmergencyCallData.SubscriberInfo xmlns:s="urn:ietf:params:xml:ns:EmergencyCallData:SubscriberInfo"
  privacyRequested="false"><s:DataProviderReference>r</s:DataProviderReference><s:SubscriberData>
<vcard xmlns="urn:ietf:params:xml:ns:vcard-4.0">
<n><surname>Caller</surname><given>Test</given><additional/><prefix/><suffix/></n>
<lang><parameters><pref><integer>2</integer></pref></parameters>
<language-tag>en</language-tag></lang>
<lang><parameters><pref><integer>1</integer></pref></parameters>
<language-tag>nl</language-tag></lang>
<related><parameters><type><text>spouse</text></type></parameters>
<uri>tel:+32470000113</uri></related>
</vcard></s:SubscriberData></s:EmergencyCallData.SubscriberInfo>
