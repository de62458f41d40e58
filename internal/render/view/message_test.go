package view

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"sbiscope/analyze"
	"sbiscope/decode"
	"sbiscope/internal/render/diagram"
)

// message reads fields as "name=value". A "?" stands for what is unknown.
func message(fields string) *analyze.Message {
	m := new(analyze.Message)
	for text := range strings.FieldsSeq(fields) {
		var f decode.Field
		f.Name, f.Value, _ = strings.Cut(text, "=")
		if f.Name == "?" {
			f.Name, f.Marks = "", decode.NameUnknown
		}
		if f.Value == "?" {
			f.Value, f.Marks = "", f.Marks|decode.ValueUnknown
		}
		m.Headers = append(m.Headers, f)
	}
	return m
}

func TestCompare(t *testing.T) {
	for _, c := range []struct{ name, before, now, want string }{
		{"reordered", "a=1 b=2", "b=2 a=1", ""},
		{"each kind", "hops=5 x=1 via=a", "via=a hops=4 via=b", "changed hops=4 was 5, added via=b, dropped x=1"},
		{"one of several stripped", "via=a via=b", "via=b", "dropped via=a"},
		{"an unknown field before may be the new one", "a=1 ?=b", "a=1 via=b", ""},
		{"an unknown field now may be the old one", "a=1 via=b", "a=1 ?=?", ""},
		{"an unknown value may be the same", "a=1 b=?", "a=? b=2", ""},
		{"an unknown field may be the old one beside a new one", "via=a", "?=? via=b", ""},
		{"a field that comes once changes whatever else is unknown", ":authority=a ?=?", ":authority=b ?=?", "changed :authority=b was a"},
	} {
		var changes []string
		for _, f := range compare(message(c.before), message(c.now)) {
			if f.Change != "" {
				changes = append(changes, strings.TrimSuffix(fmt.Sprintf("%s %s=%s was %s", f.Change, f.Name, f.Value, f.Was), " was "))
			}
		}
		if got := strings.Join(changes, ", "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestAResponseIsComparedWithTheOneThatWasPassedOn(t *testing.T) {
	trace := &analyze.Trace{Legs: []analyze.Leg{
		{RouteIndex: 1, DurationMS: 5, Status: 200, Response: message(":status=200")},
		{Parent: new(0), RouteIndex: -1, OffsetMS: 1, DurationMS: 1, Status: 503, Response: message(":status=503")},
		{Parent: new(0), RouteIndex: 2, OffsetMS: 3, DurationMS: 1, Status: 200, Response: message(":status=200"), Join: "timing"},
	}}
	page := Trace{Trace: trace, Selected: diagram.Message{Response: true}}
	if p := page.Panel(); !p.Compared || !p.Guessed || p.Changes("changed") != 0 {
		t.Errorf("after a second attempt: %+v", p)
	}
	trace.Legs[0].Status, trace.Legs[2].DurationMS = 504, 10
	if p := page.Panel(); p.Compared {
		t.Errorf("a time-out is compared with the answer that came after it: %+v", p)
	}
}

func TestBodies(t *testing.T) {
	const related = "--b\r\nContent-Type: application/json\r\n\r\n{\"a\":1}\r\n--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n\x2e\x01\r\n--b--\r\n"
	deep := strings.Repeat("[", 5000) + strings.Repeat("]", 5000)
	for body, want := range map[string][]string{
		`{"a":"x\":","n":1e400}`: {"{\n  \"a\": \"x\\\":\",\n  \"n\": 1e400\n}"},
		"{\"cut\":\"\xc3":        {"{\"cut\":\"\xc3"},
		"scope=nudm-sdm":         {"scope=nudm-sdm"},
		deep:                     {deep},
		related:                  {"application/json{\n  \"a\": 1\n}", "application/vnd.3gpp.5gnas n100000000  2e 01" + strings.Repeat(" ", 45) + "|..|\n"},
	} {
		var got []string
		for _, part := range bodyParts(&analyze.Message{Body: []byte(body)}) {
			text := part.Label
			for _, token := range part.Tokens {
				text += token.Text
			}
			got = append(got, text)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%.40q is shown as %.200q, want %.200q", body, got, want)
		}
	}
}
