package markers

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sbiscope/internal/traffic"
)

// call is a request through one SCP. It fails, so that findings and incidents quote it too.
type call struct {
	number                      int
	request, response, trailers []string // names and values in turn
	body, answer                string
}

func newCall(number int) *call {
	return &call{
		number: number,
		request: []string{":method", "POST", ":scheme", "http", ":authority", "udm.example.net",
			":path", fmt.Sprintf("/nudm-sdm/v2/items/%d", number), "user-agent", "AMF"},
		response: []string{":status", "400", "server", "UDM-udm.example.net"},
		answer:   `{"cause":"INVALID_MSG_FORMAT"}`,
	}
}

func set(fields *[]string, name, value string) {
	if at := slices.Index(*fields, name); at >= 0 {
		(*fields)[at+1] = value
	} else {
		*fields = append(*fields, name, value)
	}
}

// send gives each call nodes of its own, so that each marker that can name a node does.
func (c *call) send(capture *traffic.Capture, at time.Time) {
	address := func(role byte, port uint16) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, role, byte(c.number >> 8), byte(c.number)}), port)
	}
	conns := []*traffic.Conn{
		capture.Dial(at, address(1, 40000), address(2, 7777)), capture.Dial(at, address(2, 40000), address(3, 7777)),
	}
	for hop, conn := range conns {
		delay := time.Duration(hop+1) * time.Millisecond
		stream := conn.Request(at.Add(delay), traffic.Headers(c.request...), []byte(c.body))
		conn.Send(at.Add(5*time.Millisecond-delay), traffic.Server, stream,
			traffic.Headers(c.response...), []byte(c.answer), traffic.Headers(c.trailers...))
	}
}

type position struct {
	name  string
	takes syntax
	plant func(c *call, text string)
}

func requestField(name, format string, takes syntax) position {
	return position{"the request's " + name + " " + format, takes, func(c *call, text string) {
		set(&c.request, name, fmt.Sprintf(format, text))
	}}
}

func responseField(status, name, format string, takes syntax) position {
	return position{"the response's " + name + " " + format, takes, func(c *call, text string) {
		set(&c.response, ":status", status)
		set(&c.response, name, fmt.Sprintf(format, text))
	}}
}

// answer puts the text into a JSON string of the response.
func answer(status, format string, takes syntax) position {
	return position{"the answer " + format, takes, func(c *call, text string) {
		set(&c.response, ":status", status)
		c.answer = fmt.Sprintf(format, quoted(text))
	}}
}

var positions = []position{
	requestField(":path", "/nudm-sdm/v2/%s/am-data", inText),
	requestField(":path", "/nudm-sdm/v2/shared-data?filter=%s", inText),
	requestField(":path", "/%s/v1/items", inName),
	requestField(":method", "%s", inName),
	requestField(":authority", "%s:7777", inHost),
	requestField("user-agent", "AMF-%s", inName),
	requestField("user-agent", "%s", inName),
	requestField("via", "2.0 SCP-%s", inName),
	requestField("via", "2.0 SCP-%[1]s, 2.0 SCP-a.example.net, 2.0 SCP-%[1]s", inName),
	requestField("x-note", "%s", inText),
	requestField("3gpp-sbi-target-apiroot", "%s", inURL),
	requestField("3gpp-sbi-target-apiroot", "http://%s", inHost),
	requestField("3gpp-sbi-max-forward-hops", "%s", inText),
	requestField("3gpp-sbi-correlation-info", "%s", inText),
	requestField("3gpp-sbi-callback", "%s", inName),
	requestField("3gpp-sbi-routing-binding", "bl=nf-instance; nfinst=%s", inName),
	requestField("3gpp-sbi-discovery-target-nf-type", "%s", inName),
	requestField("3gpp-sbi-access-scope", "%s", inName),
	responseField("500", "server", "UDM-%s", inName),
	responseField("500", "via", "2.0 SCP-%s", inName),
	responseField("307", "location", "%s", inURL),
	responseField("200", "3gpp-sbi-producer-id", "nfinst=%s", inName),
	responseField("503", "3gpp-sbi-oci", `Timestamp: "Sun, 01 Mar 2026 10:00:00 GMT"; Period-of-Validity: 75s; `+
		`Overload-Reduction-Metric: 50%%; SCP-FQDN: %s`, inName),
	responseField("401", "www-authenticate", "%s", inText),
	answer("400", `{"cause":"INVALID_MSG_FORMAT","detail":%s}`, inText|inError),
	answer("400", `{"invalidParams":[{"param":"/a","reason":%s}]}`, inText|inError),
	answer("500", `{"title":%s}`, inText|inError),
	answer("403", `{"cause":%s}`, inText),
	answer("307", `{"cause":"SCP_REDIRECTION","targetScp":%s}`, inURL),
	{"a long detail", inText | inError, func(c *call, text string) {
		// Reports shorten it, for each call at another place.
		c.answer = `{"detail":` + quoted(strings.Repeat("x", 20+c.number%50)+" "+text) + `}`
	}},
	{"a field's name", inName, func(c *call, text string) { set(&c.request, "x-"+text, "1") }},
	{"a trailer", inText, func(c *call, text string) { c.trailers = []string{"x-note", text} }},
	{"the request's body", inText, func(c *call, text string) { c.body = text }},
	{"an error in plain text", inText | inError, func(c *call, text string) { c.answer = text }},
	{"a part of a body", inText, func(c *call, text string) {
		set(&c.request, "content-type", "multipart/related; boundary=b")
		c.body = "--b\r\nContent-Type: application/json\r\n\r\n{\"a\":" + quoted(text) + "}\r\n--b--\r\n"
	}},
	{"a gzip body", inText, func(c *call, text string) {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write([]byte(text))
		_ = packer.Close() // a buffer never fails
		set(&c.request, "content-encoding", "gzip")
		c.body = packed.String()
	}},
	{"a token's claims", inName, func(c *call, text string) {
		claims := fmt.Appendf(nil, `{"iss":%[1]s,"sub":%[1]s,"aud":%[1]s,"scope":%[1]s,"exp":1}`, quoted(text))
		token := "eyJhbGciOiJFUzI1NiJ9." + base64.RawURLEncoding.EncodeToString(claims) + ".c2ln"
		set(&c.request, "authorization", "Bearer "+token)
	}},
	{"an NF profile", inName, func(c *call, text string) {
		instance := fmt.Sprintf("54804518-4191-46b3-955c-%012d", c.number)
		set(&c.request, ":method", "PUT")
		set(&c.request, ":path", "/nnrf-nfm/v1/nf-instances/"+instance)
		set(&c.response, ":status", "201")
		c.body = fmt.Sprintf(`{"nfInstanceId":%q,"nfType":"AMF","fqdn":%[2]s,"nfInstanceName":%[2]s,`+
			`"ipv4Addresses":["10.1.%d.%d"]}`, instance, quoted(text), c.number>>8, c.number&0xff)
		c.answer = c.body
	}},
}
