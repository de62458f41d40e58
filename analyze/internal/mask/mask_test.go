package mask

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"sbiscope/decode"
)

const jwt = "eyJhbGciOiJFUzI1NiJ9.eyJzY29wZSI6Im51ZG0tc2RtIn0.c2lnbmF0dXJl"

var bodyCases = map[string]string{
	`{"kausf" : "00ff","KSEAF":"a\"b","ckPrime":null,"rand":"1"}`:  `{"kausf" : "[masked]","KSEAF":"[masked]","ckPrime":null,"rand":"1"}`,
	`{"keyAmf":{"keyType":"KAMF","keyVal":"00"},"ik":[1,2],"a":1}`: `{"keyAmf":"[masked]","ik":"[masked]","a":1}`,
	`{"inner":"{\"xresStar\":\"00ff\",\"a\":\"b\"}"}`:              `{"inner":"{\"xresStar\":\"[masked]\",\"a\":\"b\"}"}`,
	`{"a":"b","encPermanentKey":"00f`:                              `{"a":"b","encPermanentKey":"[masked]`,
	`{"note":"got ` + jwt + ` today","check":"kamf"}`:              `{"note":"got [masked] today","check":"kamf"}`,
	`[{"value":"00ff","op":"replace","path":"/encOpcKey"}]`:        `[{"value":"[masked]","op":"replace","path":"/encOpcKey"}]`,
	`{"changes":[{"path":"/a/ck","newValue":"00"}]}`:               `{"changes":[{"path":"/a/ck","newValue":"[masked]"}]}`,
	`[{"path":"/nfStatus","value":"REGISTERED"}]`:                  `[{"path":"/nfStatus","value":"REGISTERED"}]`,
	`{"reason":"Bearer 2YotnFZFEjr1 is bad for bearer 5"}`:         `{"reason":"Bearer [masked] is bad for bearer 5"}`,
	`grant_type=x&client_secret=abc&scope=y`:                       `grant_type=x&client_secret=[masked]&scope=y`,
	"--b\r\n\r\n{\"resStar\":\"00\"}\r\n--b\r\n\r\n\x00\xff":       "--b\r\n\r\n{\"resStar\":\"[masked]\"}\r\n--b\r\n\r\n\x00\xff",
}

func TestSecretsInTextAndInBodies(t *testing.T) {
	const key = "a1b2c3d4a1b2c3d4a1b2c3d4a1b2c3d4"
	// Each § stands for a secret.
	for _, form := range []string{
		`cannot parse {"kausf":"§"}`, `{"k\u0061usf":"§","\u0069k":"§"}`, `\u0022kamf\u0022:\u0022§\u0022`,
		`{'kseaf': '§'}`, `Av(rand=1, ck=§, ik='§')`, `{Kausf:§ Rand:1}`, `<opc>§</opc>`, `/kausf: bad value §.`,
		`/token?a=b&client_secret=§&c=d`, `{"uri":"http:\/\/a\/cb?x=1\u0026access_token=§"}`, `/a?api-key=§`,
		`/a?cb=http%3A%2F%2Fa%3Faccess_token%3D§%26b%3Dc`, `/a?q=%7B%22kausf%22%3A%22§%22%7D`, `a%5Ftoken=§`,
		`http://user:§@udm1:80/a`, `user:§@udm1`, `{"a":"https://u:§@b","c":"sip:d@e"}`, `sip:alice:§@example.org`,
		`{"ha1":"§","meKeyMaterial":"§","uiccKeyMaterial":"§","5gPruk":"§","knrProSe":"§","5gPrukId":"rid0.pid1"}`,
		`{"mtk":"§","mskId":"AQ==","cipheringKey":"§","monKey":"a","keyType":"KAMF","token_type":"Bearer"}`,
		`{"kslp":"§","slpkId":"1","duik":"§","dusk":"§","duck":"§","eapMessage":"§","authenticationInfo":"§"}`,
		`[{"header":"authorization","value":"§"}]`,
	} {
		text, want := strings.ReplaceAll(form, "§", key), strings.ReplaceAll(form, "§", Hidden)
		body, _ := New(nil).Body(&decode.Message{Body: []byte(text)})
		if got := New(nil).Text(text); got != want || string(body) != want || New(nil).Text(got) != got {
			t.Errorf("got %s as text and %s as a body, want %s", got, body, want)
		}
	}
	problem := `{"detail":"no match for \"§\" at /contexts/` + key + `","invalidParams":[{"reason":"is §"}]}`
	got, _ := New(nil).Body(&decode.Message{Body: []byte(strings.ReplaceAll(problem, "§", key))})
	if string(got) != strings.ReplaceAll(problem, "§", Hidden) {
		t.Errorf("keys without a name give %s", got)
	}
}

func TestAShortenedValueIsHidden(t *testing.T) {
	for text, want := range map[string]string{
		`It says "no match for a1b2c3d4…".`:  `It says "no match for [masked]…".`,
		`http://user:a1b2%63d4%6…`:           `http://user:[masked]%6…`,
		`It says "the request was malfor…".`: `It says "the request was malfor…".`,
	} {
		if got := New(nil).Prose(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestOrdinaryTextStays(t *testing.T) {
	for _, text := range []string{
		"retrans=true; idempotency-key=54804518-4191-46b3-955c-ac631f953ed8", `Bearer realm="a", error="invalid_token"`,
		"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", "/oauth2/token", "http://[2001:db8::1]:7777/a:b@c",
		"The token 54804518-4191-46b3-955c-ac631f953ed8 of trace 918bcb4beb61f9a3 expired at 2026-03-01T10:12:44Z.",
		`{"supiUnauthInd":true,"anyUeId":false,"timeInterval":"1700000000","scscf":"sip:scscf1.example.org:5060"}`,
		"Basic routing fails for 100% of them",
	} {
		if got := New([]byte("key")).Text(text); got != text {
			t.Errorf("%s became %s", text, got)
		}
	}
}

func TestOneNumberHasOnePseudonymInEveryForm(t *testing.T) {
	m := New([]byte("key"))
	pseudonym := strings.TrimPrefix(m.Subscriber("msisdn-15550100042"), "msisdn-")
	for _, form := range []string{
		`{"cMsisdn":"§","gpsis":["msisdn-§","§"],"servedGPSI":"§"}`, `tel:§ <sip:§@ims.example.net>`,
		`a=b&msisdn=§`,
		`/a?gpsi-list=§,§&n=1`, `/a?gpsis=%5B%22§%22%5D`, `[{"op":"add","path":"/gpsis/0","value":"§"}]`,
		`/msisdn/§/a`, `call +§ now`, `{"detail":"no user §"}`, `{"a":"{\"msisdn\":\"§\"}"}`, `UE/msisdn§`,
	} {
		for _, number := range []string{"15550100042", "%31555010004%32", `1555\u0030100042`} {
			if got := m.Text(strings.ReplaceAll(form, "§", number)); got != strings.ReplaceAll(form, "§", pseudonym) {
				t.Errorf("%s with %s gives %s", form, number, got)
			}
		}
	}
	if got := m.Text(`{"msisdn":15550100042}`); got != `{"msisdn":"`+pseudonym+`"}` {
		t.Errorf("a JSON number gives %s", got)
	}
}

func TestSecretsInBodies(t *testing.T) {
	for body, want := range bodyCases {
		message := &decode.Message{Body: []byte(body)}
		if got, whole := New(nil).Body(message); string(got) != want || !whole || string(message.Body) != body {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestACompressedBodyIsMaskedOrWithheld(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	if _, err := packer.Write([]byte(`{"kamf":"00"}`)); err != nil || packer.Close() != nil {
		t.Fatal(err)
	}
	if got, whole := New(nil).Body(&decode.Message{Body: packed.Bytes()}); string(got) != `{"kamf":"[masked]"}` || !whole {
		t.Errorf("gzip without its header gives %q", got)
	}
	if got, whole := New(nil).Body(&decode.Message{Body: []byte("x\x9c…"), Headers: []decode.Field{{Name: "content-encoding", Value: "deflate"}}}); got != nil || whole {
		t.Errorf("deflate gives %q", got)
	}
}

func TestAValueWithoutANameIsMaskedWhereItLooksLikeAToken(t *testing.T) {
	for value, masked := range map[string]bool{
		"Bearer abc": true, jwt: true, "2YotnFZFEjr1zCsicMWpAA7f9Kq2": true, "9f86d081884c7d659a2feaa0c55ad015": true,
		"AMF-54804518-4191-46b3-955c-ac631f953ed8": false, "54804518-4191-46b3-955c-ac631f953ed8": false, "application/3gppHal+json; a=b": false,
		"/nudm-sdm/v2/imsi-001010000000001/am-data": false, "udm1.5gc.mnc001.mcc001.3gppnetwork.org": false, "Nsmf_EventExposure_Notify5G": false,
	} {
		got := New(nil).Fields([]decode.Field{{Value: value, Marks: decode.NameUnknown}})[0]
		if (got.Marks&decode.Masked != 0) != masked || strings.Contains(got.Value, value) == masked {
			t.Errorf("%q gives %+v", value, got)
		}
	}
}

func TestSubscribers(t *testing.T) {
	m, pseudonym := New([]byte("key")), regexp.MustCompile(`anon[0-9a-f]{16}`)
	for text, want := range map[string]string{
		"/nudm-sdm/v2/imsi-001010000000001/am-data":             "/nudm-sdm/v2/imsi-X/am-data",
		"/v1/suci-0-001-01-0000-0-0-0000000001/security":        "/v1/suci-X/security",
		"/v1/001010000000001/x?msisdn=15550100&n=1700000000":    "/v1/X/x?msisdn=X&n=1700000000",
		"?q=%5B%22imsi%2D001010000000001%22%2C%22nai-a%40b%22":  "?q=%5B%22imsi-X%22%2C%22nai-X%22",
		"extid-user@example.org; imeisv-4370816125816151; dnai": "extid-X; imeisv-X; dnai",
		"/sm-contexts/ctx_001010000000001_5":                    "/sm-contexts/ctx_X_5",
		"impu-sip:+15550100042@ims.example.net; impi-a@b":       "impu-X; impi-X",
		"/v1/type0.rid678.schid0.userid0123456789@a.org/b":      "/v1/X/b",
		"AMF-001010000000001 2.0 imsi-001010000000001.ue.org":   "AMF-X 2.0 imsi-X.ue.org",
		"mac-00-11-22-33-44-55 at scp-nai.example.org":          "mac-X at scp-nai.example.org",
	} {
		if got := m.Text(text); pseudonym.ReplaceAllString(got, "X") != want || m.Text(got) != got {
			t.Errorf("got %q, and masked again %q, want %q", got, m.Text(got), want)
		}
	}
	if bare, prefixed := m.Text("001010000000001"), m.Subscriber("imsi-001010000000001"); "imsi-"+bare != prefixed {
		t.Errorf("one IMSI gives %q and %q", bare, prefixed)
	}
	nas := "--b\r\nContent-Type: application/json\r\n\r\n{\"supi\":\"7\"}\r\n--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\n\r\n\x7e\x00\xf1\x10\r\n--b--\r\n"
	if got, _ := m.Body(&decode.Message{Body: []byte(nas)}); bytes.Contains(got, []byte("\xf1\x10")) || bytes.Contains(got, []byte(`"7"`)) || !bytes.HasSuffix(got, []byte("--b--\r\n")) {
		t.Errorf("got %q", got)
	}
}

// FuzzBody puts a secret among any other members, at the top and inside a string.
func FuzzBody(f *testing.F) {
	for body := range bodyCases {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const secret = "5ec2e75ec2e7"
		m := New([]byte("key"))
		m.Body(&decode.Message{Body: []byte(text)})
		m.Text(text)
		body, _ := json.Marshal(map[string]string{"a": text, "kausf": text + secret, "z": text})
		nested, _ := json.Marshal(map[string]string{"inner": string(body)})
		for _, body := range [][]byte{body, nested} {
			if got, _ := New(nil).Body(&decode.Message{Body: body}); bytes.Contains(got, []byte(secret)) && !strings.Contains(text, secret) {
				t.Errorf("%s gives %s", body, got)
			}
		}
	})
}
