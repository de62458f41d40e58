package sbi

import (
	"fmt"
	"strconv"
	"strings"
)

// PLMN is a network's ID as domain names spell it, with three digits for the MNC. Its zero value is no network.
type PLMN struct{ MCC, MNC uint16 }

// NewPLMN reads an MCC and an MNC. It returns the zero PLMN where they are none.
func NewPLMN(mcc, mnc string) PLMN {
	country, countryErr := strconv.ParseUint(mcc, 10, 16)
	network, networkErr := strconv.ParseUint(mnc, 10, 16)
	if countryErr != nil || networkErr != nil || len(mcc) != 3 || len(mnc) < 2 || len(mnc) > 3 || country == 0 {
		return PLMN{}
	}
	return PLMN{uint16(country), uint16(network)}
}

// PLMNInName gives the network in whose home domain a host name is (TS 23.003 clause 28.2). Only the name's end
// counts: a telescopic name starts with another network's, and belongs to the SEPP that made it.
func PLMNInName(host string) PLMN {
	const form = ".mnc000.mcc000"
	rest, inDomain := strings.CutSuffix(host, ".3gppnetwork.org")
	if !inDomain || len(rest) < len(form) {
		return PLMN{}
	}
	mnc, mcc, _ := strings.Cut(rest[len(rest)-len(form):], ".mcc")
	mnc, hasMNC := strings.CutPrefix(mnc, ".mnc")
	if !hasMNC {
		return PLMN{}
	}
	return NewPLMN(mcc, mnc)
}

// IsKnown reports whether it is not the zero PLMN.
func (p PLMN) IsKnown() bool { return p.MCC != 0 }

func (p PLMN) String() string { return fmt.Sprintf("mnc%03d.mcc%03d", p.MNC, p.MCC) }
