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
