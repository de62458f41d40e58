package infer

import (
	"strings"
	"testing"

	"sbiscope/decode/internal/hpack"
)

const head = ":method=GET|:scheme=http|:authority=scp|:path=/nudm-sdm/v2/x|"

// parse reads fields such as "name=value", with ? for what is unknown.
func parse(text string) (fields []hpack.Field) {
	for word := range strings.SplitSeq(text, "|") {
		name, value, _ := strings.Cut(word, "=")
		f := hpack.Field{Name: name, Value: value, NoValue: value == "?"}
		if name == "?" {
			f.Name, f.Origin = "", new(hpack.Origin)
		}
		fields = append(fields, f)
	}
	return fields
}

// names returns the names of the fields that were unknown.
func names(n *Names, fields []hpack.Field, isRequest bool) string {
	n.Fill(fields, isRequest, true)
	var got []string
	for _, f := range fields {
		if f.Origin != nil {
			got = append(got, strings.TrimPrefix(f.Name, sbi))
		}
	}
	return strings.Join(got, ",")
}

func TestRequests(t *testing.T) {
	for text, want := range map[string]string{
		head + "?=5; nodetype=scp|?=https://udm:8443/a|?=imsi-001010000000001": "max-forward-hops,target-apiroot,correlation-info",
		head + "?=Mon, 02 Oct 2023 10:12:44.882 GMT|?=10000|?=24":              "sender-timestamp,max-rsp-time,message-priority",
		head + "?=Nnrf_NFManagement_NFStatusNotify|?=UDM|?=http":               "callback,discovery-target-nf-type,x-forwarded-proto",
		head + "?=001-01; src: SEPP-a|?=srcinst=1|?=retrans=true":              "originating-network-id,nf-peer-info,request-info",
		head + "?=nudm-sdm nudm-sdm:nssai:read|?=2.0 SCP-a|?=2.0 SCP-b":        "access-scope,via,via",
		":method=GET|:scheme=http|:path=/|?=?|?=?":                             ":authority,",
		"?=PUT|?=?|:scheme=http|?=/a":                                          ":method,:authority,:path",

		// Near misses.
		head + "?=AMF|?=nudm-sdm|?=bl=nf-set":                ",,",
		head + "?=http://a|?=http://b":                       ",",
		head + "3gpp-sbi-target-apiroot=http://a|?=http://b": "",
		head + "?=1": "",
		head + "?=15000|?=2fd838a6-fc3d-41f1-816a-9129a7764c28":        ",",
		":method=GET|:scheme=http|:authority=a|:path=/shop|?=http://a": "",
		":method=GET|:scheme=http|?=?|?=?":                             ",",
		":method=GET|:scheme=http|:path=/|?=?|host=a":                  "",
	} {
		if got := names(new(Names), parse(text), true); got != want {
			t.Errorf("%s gives %q, want %q", text, got, want)
		}
	}
}

func TestResponses(t *testing.T) {
	for text, want := range map[string]string{
		"?=?|?=nfinst=1|?=Timestamp: \"x\"; Load-Metric: 5%": ":status,producer-id,lci",
		"?=307|?=nfinst=1; no-retry=true|?=12":               ":status,response-info,",
	} {
		if got := names(new(Names), parse(text), false); got != want {
			t.Errorf("%s gives %q, want %q", text, got, want)
		}
	}
}

func TestAnEntryKeepsItsNameUntilAValueDisagrees(t *testing.T) {
	var n Names
	origin := new(hpack.Origin)
	for _, step := range [][2]string{{"7", "message-priority"}, {"?", "message-priority"}, {"1", "message-priority"}, {"blue", ""}, {"7", ""}} {
		fields := parse(head + "?=" + step[0])
		fields[4].Origin = origin
		if got := names(&n, fields, true); got != step[1] {
			t.Errorf("%s gives %q, want %q", step[0], got, step[1])
		}
	}
}

func TestAFormThatAnotherHeaderHasIsNotTrusted(t *testing.T) {
	var n Names
	n.Learn(parse(head+"x-origin=http://a|content-length=7"), true)
	if got := names(&n, parse(head+"?=http://b|?=7"), true); got != ",message-priority" {
		t.Errorf("got %q", got)
	}
}

func FuzzFill(f *testing.F) {
	f.Add(head+"?=5; nodetype=scp|?=?", true)
	f.Fuzz(func(t *testing.T, text string, isRequest bool) {
		var n Names
		fields, before := parse(text), parse(text)
		n.Learn(fields, isRequest)
		n.Fill(fields, isRequest, len(text)%2 == 0)
		for i, f := range fields {
			if f.Value != before[i].Value || f.Origin == nil && f.Name != before[i].Name {
				t.Errorf("%+v became %+v", before[i], f)
			}
		}
	})
}
