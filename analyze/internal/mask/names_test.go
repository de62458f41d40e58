package mask

import (
	"strings"
	"testing"
)

// specified lists the members that were found in the OpenAPI files of each specification.
var specified = []struct{ spec, secrets, subscribers string }{
	{"26.512", "passphrase", "ueIdentification userIdentity reportingClientId"},
	{"26.532", "", "userIds"},
	{"29.122", "codeWord", `externalId externalIds addedExternalIds excludedExternalIds cancelExternalIds msisdn msisdns
		addedMsisdns excludedMsisdns cancelMsisdns addedUEs removedUEs servLevelDevId servLevelDevIds`},
	{"29.175", "", "callingIdentity calledIdentity"},
	{"29.222", "authenticationInfo authorizationInfo client_secret access_token regSec authCode", "resOwnerId"},
	{"29.255", "authMsg", "serviceLevelId"},
	{"29.257", "", "caaId"},
	{"29.309", "meKeyMaterial uiccKeyMaterial gbaPushInfo auts", "impi ueId ueIds"},
	{"29.486", "", "ueIdsList leaderId"},
	{"29.503", "xres xresStar autn auts ck ik ckPrime ikPrime kausf kasme sorMacIue upuMacIue",
		"supi gpsi additionalSupis additionalGpsis ueIdList 3gppUavId multicastGroupMemb assistanceInfo"},
	{"29.504", "", "subscriberId"},
	{"29.505", "encPermanentKey encOpcKey encTopcKey sorXmacIue upuXmacIue",
		"ueId supiList gpsiList imsi applicationPortIds"},
	{"29.509", "hxresStar resStar kseaf kSeaf msk eapPayload 5gAuthData proSeAuthData knrProSe", "supiOrSuci suci pei"},
	{"29.510", "", "ims-private-identity ims-public-identity"},
	{"29.512", "", "callingPartyAddrs calledPartyAddr requestPartyAddrs calledAssertIds"},
	{"29.518", "keyAmf nh", "stnSr cMsisdn ueList ueConnectedList unreachableUeList relatedApplicationlayerId"},
	{"29.522", "kaf", "externalId gpsisList inactiveUes candiUes"},
	{"29.526", "eapIdRsp eapMessage ttlsInnerMethodContainer msk", ""},
	{"29.535", "kAkma", ""},
	{"29.549", "keyInfo", "valUserId valUeIdsList"},
	{"29.553", "5gPruk", ""},
	{"29.555", "", "rpauid targetRpauid bannedRpauid targetPduid bannedPduid"},
	{"29.557", "", "pduid pduids"},
	{"29.559", "knrp gpi duik dusk duck", ""},
	{"29.562", "ha1", `impi impu associatedImpis irsImpus wildcardedPui wildcardedPsi userName lineIdentifierList
		basicMsisdn additionalMsisdns publicIdentities publicIdentity publicIdentifierList imsPublicId wildcardedImpu
		imeiSv csrn fromSipHeader toSipHeader`},
	{"29.563", "", "imsi imei imeisv externalIdentifier"},
	{"29.571", "msk mtk", "globalLineIds globalCableId"},
	{"29.572", "cipheringKey", "applicationlayerId"},
	{"29.573", "dataToEncrypt", ""},
	{"29.586", "kslp", ""},
	{"32.291", "", `servedGPSI servedPEI userEquipmentInfo originatorSUPI originatorGPSI recipientSUPI recipientGPSI
		sMaddressData externalIndividualIdentifier externalIndividualIdList internalIndividualIdentifier
		internalIndividualIdList associatedPartyAddress callingPartyAddresses calledPartyAddress requestedPartyAddress
		alternateChargedPartyAddress calledAssertedIdentities calledIdentity fromAddress mediaInitiatorParty
		monitoringUEIdentifier proseUEToNetworkRelayUEID e164 associatedURI`},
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

// These names are too common to go by, or are maps with a subscriber as their key.
func TestSubscribersThatOnlyTheirFormGivesAway(t *testing.T) {
	for _, text := range []string{
		`{"members":["msisdn-491510000042"]}`, `{"membersData":{"msisdn-491510000042":{}}}`,
		`{"highLevel":["imsi-001010000000042"]}`, `{"tgtUes":["extid-0000042@example.org"]}`,
		`{"acuFailureList":{"imsi-001010000000042":[]}}`, `{"ptpCapForUes":{"nai-0000042@example.org":{}}}`,
		`{"attr":"supi","value":"0000042"}`, `{"op":"EQ","tag":"ueId","value":"0000042"}`,
	} {
		if got := New([]byte("key")).Text(text); strings.Contains(got, "0000042") {
			t.Errorf("got %s", got)
		}
	}
}
