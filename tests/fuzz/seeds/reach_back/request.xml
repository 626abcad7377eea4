<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held"><locationType exact="true">geodetic civic</locationType></locationRequest>
