package sbi

import (
	"net/netip"
	"strings"

	"github.com/tidwall/gjson"
)

// Profile is what an NFProfile (TS 29.510) tells of who is where.
type Profile struct {
	Instance, Type string
	Names          []string         // the NF's own FQDN first
	Endpoints      []netip.AddrPort // with port 0 where the profile gives only an address
	PLMNs          []PLMN           // the networks that it serves, where it lists them
}

// ParseProfiles reads the profiles of a registration, a notification or a discovery result.
func ParseProfiles(body []byte) []Profile {
	doc := JSON(body)
	var profiles []Profile
	for _, item := range append(doc.Get("nfInstances").Array(), doc.Get("nfProfile"), doc) {
		p := Profile{Instance: strings.ToLower(item.Get("nfInstanceId").Str), Type: item.Get("nfType").Str}
		if p.Instance == "" || p.Type == "" {
			continue
		}
		p.addName(item.Get("fqdn"))
		p.addAddresses(item)
		p.addPLMNs(item.Get("plmnList"))
		for _, list := range []string{"nfServices", "nfServiceList", "scpInfo.scpDomainInfoList"} {
			item.Get(list).ForEach(func(_, service gjson.Result) bool {
				p.addService(service)
				return true
			})
		}
		profiles = append(profiles, p)
	}
	return profiles
}

func (p *Profile) addName(fqdn gjson.Result) {
	if name := Host(fqdn.Str); name != "" && !IsAddress(name) {
		p.Names = append(p.Names, name)
	}
}

func (p *Profile) addPLMNs(list gjson.Result) {
	for _, id := range list.Array() {
		if plmn := NewPLMN(id.Get("mcc").Str, id.Get("mnc").Str); plmn.IsKnown() {
			p.PLMNs = append(p.PLMNs, plmn)
		}
	}
}

func (p *Profile) addEndpoint(address string, port uint64) {
	if ip, err := netip.ParseAddr(address); err == nil && !ip.IsUnspecified() {
		p.Endpoints = append(p.Endpoints, netip.AddrPortFrom(ip, uint16(port)))
	}
}

func (p *Profile) addAddresses(profile gjson.Result) {
	addresses := append(stringsOf(profile.Get("ipv4Addresses")), stringsOf(profile.Get("ipv6Addresses"))...)
	for _, address := range addresses {
		p.addEndpoint(address, 0)
		for _, ports := range []string{"scpInfo.scpPorts", "seppInfo.seppPorts"} {
			profile.Get(ports).ForEach(func(_, port gjson.Result) bool {
				p.addEndpoint(address, port.Uint())
				return true
			})
		}
	}
}

func (p *Profile) addService(service gjson.Result) {
	p.addName(service.Get("fqdn"))
	p.addName(service.Get("scpFqdn"))
	for _, end := range append(service.Get("ipEndPoints").Array(), service.Get("scpIpEndPoints").Array()...) {
		p.addEndpoint(end.Get("ipv4Address").Str, end.Get("port").Uint())
		p.addEndpoint(end.Get("ipv6Address").Str, end.Get("port").Uint())
	}
}

// NamesNobody reports whether a SearchResult is empty. It has three members that may list NFs (TS 29.510).
func NamesNobody(body []byte) bool {
	result := JSON(body)
	return !result.Get("nfInstances.0").Exists() && !result.Get("completeNfInstances.0").Exists() &&
		!result.Get("nfInstanceList.*").Exists()
}
