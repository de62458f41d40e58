package mask

import (
	"bytes"
	"strings"
)

// class is what a name says about its value.
type class uint8

const (
	harmless class = iota
	secret
	subscriber
	prose   // an error's text, which may quote anything
	pointer // names the member that a neighbouring value is for
	pointee // that value
	// secretText is a secret where it is a string. As an object it has members with names of their own.
	secretText
)

// Names of JSON members, parameters and headers are compared in lower case, without - and _, and without a plural.
var (
	wholeNames = nameTable(map[class]string{
		// names_test.go has the specification of each. The others are names in the open cores' databases.
		// RAND stays, since it is of no use without AUTN and tells vectors apart.
		secret: `kausf kseaf kamf kasme keyAmf keyVal nh ck ik kc ckPrime ikPrime xres xresStar hxresStar resStar sres
			msk emsk mtk eapPayload eapMessage eapIdRsp kAkma kaf knrp knrProSe duik dusk duck kslp slpk ha1
			autn auts sorXmacIue upuXmacIue ttlsInnerMethodContainer proSeAuthData gbaPushInfo gpi codeWord
			authenticationInfo authorizationInfo regSec authCode dataToEncrypt keyInfo
			sorMacIue upuMacIue opc opcValue opValue permanentKeyValue
			authorization cookie setCookie client_assertion`,
		subscriber: `ueIdExt externalIndividualId externalIndividualIdentifier subscriberIdentifier
			internalIndividualId internalIndividualIdentifier userEquipmentInfo addedUEs removedUEs applicationPortIds
			sMaddressData calledIdentity callingIdentity calledAssertedIdentities fromAddress mediaInitiatorParty
			wildcardedPui wildcardedPsi userName lineIdentifier csrn
			monitoringUEIdentifier publicIdentity privateIdentity publicIdentities privateIdentities publicIdentifier
			imsPublicId stnSr gli gci nai e164
			subscriberId imsPrivateIdentity imsPublicIdentity 3gppUavId multicastGroupMemb assistanceInfo calledAssertIds
			ueList ueConnectedList unreachableUeList inactiveUes candiUes globalLineIds globalCableId userIds userIdentity
			ueIdentification valUserId leaderId servLevelDevId serviceLevelId caaId externalIdentifier resOwnerId
			fromSipHeader toSipHeader associatedURI reportingClientId`,
		secretText: `5gAuthData authMsg`,
		prose:      `detail reason title message error error_description`,
		pointer:    `path param iePath header name attr tag`,
		pointee:    `value newValue origValue`,
		// These end as a key does, and are none.
		harmless: `key monKey monitoringKey idempotencyKey publicKey`,
	})
	// endings cover whole families, such as encPermanentKey, cipheringKey, meKeyMaterial, cMsisdn and servedGPSI.
	endings = nameTable(map[class]string{
		secret: `key keyMaterial pruk psk token secret password passwd passphrase credential`,
		subscriber: `supi suci gpsi pei imsi msisdn imei imeisv impu impi ueId externalId rpauid
			pduid applicationlayerId partyAddr partyAddress partyAddresses`,
	})
)

// maxEnding is the longest entry of either table.
const maxEnding = 32

// lastLetters tells the pairs of letters in which a name of the tables can end. It spares most words a look-up.
var lastLetters = func() (pairs [32][32]bool) {
	for _, table := range []map[string]class{wholeNames, endings} {
		for name := range table {
			for _, form := range []string{name, name + "s", name + "list"} {
				pairs[form[len(form)-2]&31][form[len(form)-1]&31] = true
			}
		}
	}
	return pairs
}()

func nameTable(lists map[class]string) map[string]class {
	table := map[string]class{}
	for class, names := range lists {
		for name := range strings.FieldsSeq(names) {
			table[strings.ToLower(strings.ReplaceAll(name, "_", ""))] = class
		}
	}
	return table
}

func classify[T string | []byte](name T) class {
	if len(name) < 2 || !lastLetters[name[len(name)-2]&31][name[len(name)-1]&31] {
		return harmless
	}
	var buffer [2 * maxEnding]byte
	folded := buffer[:0]
	for i := max(len(name)-len(buffer), 0); i < len(name); i++ {
		if name[i] != '-' && name[i] != '_' {
			folded = append(folded, name[i]|0x20) // digits have that bit
		}
	}
	for _, plural := range [...]string{"", "s", "list", "slist"} {
		if stem, ok := bytes.CutSuffix(folded, []byte(plural)); ok {
			if class, known := lookUp(stem); known {
				return class
			}
		}
	}
	return harmless
}

func lookUp(name []byte) (class, bool) {
	if class, ok := wholeNames[string(name)]; ok {
		return class, true
	}
	const shortest, longest = len("key"), len("applicationlayerid")
	for length := shortest; length <= min(longest, len(name)); length++ {
		if class, ok := endings[string(name[len(name)-length:])]; ok {
			return class, true
		}
	}
	return harmless, false
}
