package warning_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/internal/warning"
)

func TestEveryKindHasASentence(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "kinds.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	kinds := 0
	for node := range ast.Preorder(file) {
		if literal, ok := node.(*ast.BasicLit); ok {
			kinds++
			w := warning.Warning{Kind: warning.Kind(strings.Trim(literal.Value, `"`)), Count: 2, Detail: "a cause"}
			if text := w.String(); text == "" || strings.ContainsAny(text, "{}") || strings.Contains(text, "2 s ") {
				t.Errorf("%s is worded as %q", w.Kind, text)
			}
		}
	}
	if kinds == 0 {
		t.Error("found no kind")
	}
}

func TestWording(t *testing.T) {
	for want, w := range map[string]warning.Warning{
		"{count}.pcap: corrupt in 1 place, first at frame 1200; skipped 4,096 bytes": {
			Kind: warning.Corrupt, Subject: "{count}.pcap", Count: 1, Frame: 1200, Value: 4096,
		},
		"2 traces had more than 1,000 legs":       {Kind: warning.LegsPerTrace, Count: 2, Value: 1000},
		"90 requests can't be followed through X": {Kind: warning.OpaqueRelay, Count: 90, Subject: "X"},
		"skipped a: is empty":                     {Kind: warning.OtherFiles, Count: 1, Detail: "a: is empty"},
		"a: its clock, and that of 2 more files, is 1 day 1h0m0s behind": {
			Kind: warning.ClockOffset, Subject: "a", Count: 3, Value: int64(-25*time.Hour - time.Microsecond),
		},
		"1 encrypted connection not decoded: give the TLS secrets with --keylog FILE": {
			Kind: warning.Encrypted, TLS: warning.TLS{NoSecrets: 1},
		},
		"3 encrypted connections not decoded: for 2, no secrets in the key log (--keylog); for 1, the secrets": {
			Kind: warning.Encrypted, TLS: warning.TLS{NoSecrets: 2, NoFit: 1, HasKeyLog: true},
		},
	} {
		if got := w.String(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want it to start with %q", got, want)
		}
	}
}

func TestOtherAdviceNamesNoFlag(t *testing.T) {
	for _, hasKeyLog := range []bool{false, true} {
		tls := warning.TLS{NoHandshake: 1, NoSecrets: 1, NoFit: 1, HasKeyLog: hasKeyLog}
		got := tls.Text(warning.KeyLogAdvice{Give: "send one", Name: "a key log"})
		if strings.Contains(got, "--") || strings.Contains(got, "send one") == hasKeyLog {
			t.Errorf("with a key log %v: got %q", hasKeyLog, got)
		}
	}
}

func TestKey(t *testing.T) {
	relay := func(name string, count int64) string {
		return warning.Warning{Kind: warning.OpaqueRelay, Subject: name, Count: count}.Key()
	}
	if relay("scp1", 1) != relay("scp1", 2000) || relay("scp1", 1) == relay("scp2", 1) {
		t.Error("a key must follow the subject, and not the count")
	}
}

func TestForKeepsSentencesWithoutData(t *testing.T) {
	var data warning.List
	data.AddCounted(warning.Warning{Kind: warning.OneWay})
	data.AddCounted(warning.Warning{Kind: warning.Holes, Count: 2})
	sentences := append([]string{"from a store"}, data.Strings()...)
	got := data.For(sentences)
	want := warning.List{{Kind: warning.Text, Detail: "from a store"}, {Kind: warning.Holes, Count: 2}}
	if !slices.Equal(got, want) || !slices.Equal(got.Strings(), sentences) {
		t.Errorf("got %#v", got)
	}
}
