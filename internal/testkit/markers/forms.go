package markers

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
)

// syntax is what a position can hold.
type syntax int

const (
	inText syntax = 1 << iota // anything, in any encoding
	inName                    // a node's name
	inHost                    // an authority
	inURL
	inError // the text of an error
)

// form is a way to write a secret, an IMSI or a phone number. Those words stand for the marker.
type form struct {
	text string
	fits syntax
}

var forms = []form{
	{`{"kausf":"SECRET"}`, inText},
	{`{"av":{"ckPrime": "SECRET"`, inText},
	{`{"meKeyMaterial":"SECRET`, inText},
	{`[{"op":"replace","path":"/encOpcKey","value":"SECRET"}]`, inText},
	{`a=b&client_secret=SECRET`, inText},
	{`Vector(xresStar=SECRET, n=1)`, inText},
	{`bad knrProSe: SECRET`, inText},
	{`Bearer SECRET`, inText},
	{`eyJhbGciOiJFUzI1NiJ9.e30.SECRET`, inText},
	{`http://af.example.net/cb?access_token=SECRET`, inText | inURL},
	{`http://user:SECRET@af.example.net:8080`, inText | inURL},
	{`user:SECRET@af.example.net`, inHost},
	{`no match for SECRET`, inError},

	{`imsi-IMSI`, inText | inName | inHost},
	{`IMSI`, inText | inName | inHost},
	{`ue-IMSI.example.net`, inName | inHost},
	{`msisdn-PHONE`, inText | inName | inHost},
	{`http://imsi-IMSI.example.net/a/msisdn-PHONE`, inURL},
	{`suci-0-001-01-0000-0-0-PHONE`, inText | inName},
	{`type0.rid678.schid0.useridPHONE@5gc.example.org`, inText},
	{`impu-sip:+PHONE@ims.example.net`, inText},
	{`tel:PHONE`, inText},
	{`nai-userPHONE@example.net`, inText},
	{`{"cMsisdn":"PHONE"}`, inText},
	{`{"gpsis":["a","PHONE"],"imei":PHONE}`, inText},
	{`[{"op":"add","path":"/msisdn","value":"PHONE"}]`, inText},
	{`a=b&msisdn=PHONE`, inText},
	{`http://af.example.net/cb?gpsi=%2BPHONE`, inText | inURL},
	{`no user PHONE`, inError},
}

func (f form) fill(random *rand.Rand, number int) string {
	return strings.NewReplacer(
		"SECRET", fmt.Sprintf("%s%04d%016x%06x", secretStem, number, random.Uint64(), random.IntN(1<<24)),
		"IMSI", fmt.Sprintf("00101%s%04d", subscriberStem, number),
		"PHONE", fmt.Sprintf("1%s%04d", subscriberStem, number),
	).Replace(f.text)
}

type encoding struct {
	name   string
	encode func(*rand.Rand, string) string
}

// The first leaves a text as it is.
var encodings = []encoding{
	{"plain", func(_ *rand.Rand, text string) string { return text }},
	{"in a JSON string", func(_ *rand.Rand, text string) string { return quoted(text) }},
	{"percent-encoded", func(_ *rand.Rand, text string) string { return percent(text) }},
	{"percent-encoded twice", func(_ *rand.Rand, text string) string { return percent(percent(text)) }},
	{"partly percent-encoded", escapeSome(`%%%02x`)},
	{"partly \\u-escaped", escapeSome(`\u%04X`)},
}

func quoted(text string) string {
	data, _ := json.Marshal(text) // never fails for a string
	return string(data)
}

func percent(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// escapeSome escapes about every third character, and leaves whole the escapes that the text has.
func escapeSome(format string) func(*rand.Rand, string) string {
	return func(random *rand.Rand, text string) string {
		var out strings.Builder
		for i := range len(text) {
			if strings.Contains(text[max(i-2, 0):i+1], "%") || random.IntN(3) > 0 {
				out.WriteByte(text[i])
			} else {
				fmt.Fprintf(&out, format, text[i])
			}
		}
		return out.String()
	}
}
