package sniff

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestIdentify(t *testing.T) {
	for data, want := range map[string]Protocol{
		"\x16\x03\x01\x02\x00\x01\x00\x01\xfc": TLS,
		"PATCH /nnrf-nfm/v1":                   HTTP1,
		"\x14\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\xdd\x07\x00\x00\x00abc": "MongoDB",
		"\x01\x00\x00\x14\x80\x00\x01\x18" + strings.Repeat("\x00", 12):           "Diameter",
		"PRI * HTTP/2.0\r\n":                   "",
		"\x00\x00\x00\x04\x00\x00\x00\x00\x00": "",
	} {
		if got := Identify([]byte(data)); got != want {
			t.Errorf("%q is %q, want %q", data, got, want)
		}
	}
}

func heads(data []byte, size int) (found []Head) {
	var s Heads
	for part := range slices.Chunk(data, size) {
		for head, rest := s.Next(part); head != nil; head, rest = s.Next(rest) {
			found = append(found, *head)
		}
	}
	return found
}

func TestARequestFollowsALongBody(t *testing.T) {
	found := heads([]byte(strings.Repeat("x", 3*maxHead)+"PUT /nnrf-nfm/v1/a HTTP/1.1\r\nHost:  nrf \r\n\r\n"), 1<<20)
	if len(found) != 1 || found[0].Method != http.MethodPut || !found[0].IsSBI() || found[0].Get("host") != "nrf" {
		t.Errorf("found %+v", found)
	}
}

func FuzzHeads(f *testing.F) {
	f.Add([]byte("POST /a HTTP/1.1\r\nA: b\r\n\r\n{}HTTP/1.1 101 OK\r\n\r\n"), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		Identify(data)
		if parts, whole := heads(data, int(size)+1), heads(data, len(data)+1); len(data) < maxHead && !slices.Equal(parts, whole) {
			t.Errorf("in parts %+v, whole %+v", parts, whole)
		}
	})
}
