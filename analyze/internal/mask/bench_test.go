package mask

import (
	"strings"
	"testing"

	"sbiscope/decode"
)

// BenchmarkBody has an ordinary body, and bodies that would make a scanner read the same bytes again and again.
func BenchmarkBody(b *testing.B) {
	const ordinary = `{"supi":"imsi-001010000000001","pduSessionId":5,"dnn":"internet","sliceInfo":{"sst":1},` +
		`"notificationUri":"http://smf1.example.org:7777/nsmf-callback/v1/sm-policy-notify/17"}`
	for _, unit := range []string{
		ordinary, `{"supi":`, `"value":[`, `ck/aaaaaaaaaaaaaaaaaaa1/`,
		`@`, `suci-a-`, `sip:`, `%25`, `\\`, `'detail':"`,
	} {
		message, m := &decode.Message{Body: []byte(strings.Repeat(unit, 256<<10/len(unit)))}, New([]byte("key"))
		b.Run(unit[:min(len(unit), 10)], func(b *testing.B) {
			b.SetBytes(int64(len(message.Body)))
			for b.Loop() {
				m.Body(message)
			}
		})
	}
}
