package mask

import (
	"strings"
	"testing"
)

// specified lists the members that were found in the OpenAPI files of each specification.
var specified = []struct{ spec, secrets, subscribers string }{
	{"29.122", "codeWord", `externalId externalIds addedExternalIds excludedExternalIds cancelExternalIds msisdn msisdns
		addedMsisdns excludedMsisdns cancelMsisdns addedUEs removedUEs`},
	{"29.175", "", "callingIdentity calledIdentity"},
	{"29.222", "authenticationInfo authorizationInfo client_secret access_token", ""},
	{"29.309", "meKeyMaterial uiccKeyMaterial gbaPushInfo auts", "impi ueId ueIds"},
	{"29.503", "xres xresStar autn auts ck ik ckPrime ikPrime kausf kasme",
		"supi gpsi additionalSupis additionalGpsis ueIdList"},
	{"29.505", "encPermanentKey encOpcKey encTopcKey sorXmacIue upuXmacIue",
		"ueId supiList gpsiList imsi applicationPortIds"},
	{"29.509", "hxresStar resStar kseaf kSeaf msk eapPayload 5gAuthData proSeAuthData knrProSe", "supiOrSuci suci pei"},
	{"29.518", "keyAmf nh", "stnSr cMsisdn"},
	{"29.522", "kaf", "externalId"},
	{"29.526", "eapIdRsp eapMessage ttlsInnerMethodContainer msk", ""},
	{"29.535", "kAkma", ""},
	{"29.553", "5gPruk", ""},
	{"29.555", "", "rpauid targetRpauid bannedRpauid targetPduid bannedPduid"},
	{"29.559", "knrp gpi duik dusk duck", ""},
	{"29.562", "ha1", `impi impu associatedImpis irsImpus wildcardedPui wildcardedPsi userName lineIdentifierList
		basicMsisdn additionalMsisdns publicIdentities publicIdentity publicIdentifierList imsPublicId wildcardedImpu
		imeiSv csrn`},
	{"29.563", "", "imsi imei imeisv"},
	{"29.571", "msk mtk", ""},
	{"29.572", "cipheringKey", ""},
	{"29.586", "kslp", ""},
	{"32.291", "", `servedGPSI servedPEI userEquipmentInfo originatorSUPI originatorGPSI recipientSUPI recipientGPSI
		sMaddressData externalIndividualIdentifier externalIndividualIdList internalIndividualIdentifier
		internalIndividualIdList associatedPartyAddress callingPartyAddresses calledPartyAddress requestedPartyAddress
		alternateChargedPartyAddress calledAssertedIdentities calledIdentity fromAddress mediaInitiatorParty
		monitoringUEIdentifier proseUEToNetworkRelayUEID e164`},
}

// The value has no form that would give it away.
func TestSpecifiedNames(t *testing.T) {
	plain, keyed := New(nil), New([]byte("key"))
	for _, c := range specified {
		for name := range strings.FieldsSeq(c.secrets) {
			if got := plain.Text(`{"` + name + `":"jo"}`); got != `{"`+name+`":"`+Hidden+`"}` {
				t.Errorf("TS %s: %s", c.spec, got)
			}
		}
		for name := range strings.FieldsSeq(c.subscribers) {
			for _, form := range []string{`{"` + name + `":"§"}`, `{"` + name + `":["§"]}`} {
				text := strings.Replace(form, "§", "jo", 1)
				if got := keyed.Text(text); got != strings.Replace(form, "§", keyed.Subscriber("jo"), 1) {
					t.Errorf("TS %s: %s", c.spec, got)
				}
				if got := plain.Text(text); got != text {
					t.Errorf("TS %s: without a key, %s", c.spec, got)
				}
			}
		}
	}
}

func TestSpecifiedNamesThatStay(t *testing.T) {
	const text = `{"5gAuthData":{"rand":"a"},"externalGroupId":"a","5gPrukId":"a","aKId":"a","keyChoice":"a",` +
		`"keyExpiryTime":"a","imeiChange":"a","nrfAccessTokenUri":"a","hNwPubKeyId":1,"pduSessionId":1}`
	if got := New([]byte("key")).Text(text); got != text {
		t.Errorf("got %s", got)
	}
}
