package mend

import (
	"testing"

	"sbiscope/analyze/internal/leg"
	"sbiscope/decode"
)

func TestAnInferredFieldNeverContradictsItsMessage(t *testing.T) {
	const problem, context = `{"status":503,"cause":"NF_CONGESTION"}`, `{"supportedFeatures":"0"}`
	for _, c := range []struct {
		name, value, body string
		want              bool
	}{
		{":status", "503", problem, false},
		{":status", "504", problem, true},
		{":status", "201", problem, true},
		{":status", "201", `{"cause":"NF_CONGESTION"}`, true},
		{":status", "201", "", true},
		{":status", "201", context, false},
		{":status", "503", context, true},
		{":status", "200", context, true}, // the static table has it
		{"content-length", "2", "{}", false},
		{"content-length", "3", "{}", true},
		{"content-type", "application/json", "{}", false},
		{"content-type", "multipart/related", "{}", true},
		{"content-type", "application/json", "--boundary", true},
	} {
		side := &leg.Side{Message: &decode.Message{Body: []byte(c.body), BodySize: int64(len(c.body))}}
		got := contradicts(decode.Field{Name: c.name, Value: c.value}, view{side, 1, true}, &leg.Leg{})
		if got != c.want {
			t.Errorf("%s: %s with the body %q: got %t", c.name, c.value, c.body, got)
		}
	}
}
