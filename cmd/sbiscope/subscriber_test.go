package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/traffic"
)

func TestTypedSubscribers(t *testing.T) {
	const imsi, msisdn = "imsi-001010000000042", "msisdn-4915112345678"
	for typed, want := range map[string]string{
		"001010000000042": imsi, imsi: imsi, " IMSI 001 01 0000000042\n": imsi, "IMSI-001-01-0000000042": imsi,
		"SUPI: imsi-001010000000042": imsi, "\"001\u00a001\u20110000000042\u200b\"": imsi,
		"suci-0-001-01-0000-0-0-0000000042": imsi, "+49 (151) 1234-5678": msisdn, "MSISDN +4915112345678": msisdn,
		"tel:+4915112345678": msisdn, "4915112345678": "imsi-4915112345678 " + msisdn, "NAI-Jo@a.org": "nai-Jo@a.org",
		"": "", "imsi-": "", "42": "", "0010100000000421": "", "imsi-00101O000000042": "", "suci-x": "", "bob": "",
		"imsi-anon0123456789abcdef": "",
	} {
		ids, err := parseSubscriber(typed, nil)
		if got := strings.Join(ids, " "); got != want || (err != nil) != (want == "") {
			t.Errorf("%q means %q (%v), want %q", typed, got, err, want)
		}
	}
}

const (
	ownSUPI, otherSUPI = "imsi-001010000000042", "imsi-001010000000041"
	ownSUCI, otherSUCI = "suci-0-001-01-0-1-1-0a1b2c42", "suci-0-001-01-0-1-1-0a1b2c41"
)

// twoSubscribers writes a capture without the UDM's authentication link, in which both use the same references.
func twoSubscribers(t *testing.T) string {
	t.Helper()
	recording, start := traffic.New(), time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	hosts := map[string]string{"AMF": "192.0.2.1", "AUSF": "192.0.2.2", "SMF": "192.0.2.3", "UDM": "192.0.2.4"}
	port := uint16(40000)
	call := func(from, to string, at, lasts time.Duration, request, body, status, location, answer string) {
		port++
		begin := start.Add(at * time.Millisecond)
		client := netip.AddrPortFrom(netip.MustParseAddr(hosts[from]), port)
		conn := recording.Dial(begin, client, netip.MustParseAddrPort(hosts[to]+":80"))
		method, path, _ := strings.Cut(request, " ")
		stream := conn.Request(begin, traffic.Headers(":method", method, ":scheme", "http", ":authority", hosts[to],
			":path", path, "user-agent", from), []byte(body))
		conn.Respond(begin.Add(lasts*time.Millisecond), stream,
			traffic.Headers(":status", status, "location", location, "server", to+"-one"), []byte(answer))
	}
	const auth, sessions = "/nausf-auth/v1/ue-authentications", "/nsmf-pdusession/v1/sm-contexts"
	for _, ue := range [][2]string{{otherSUPI, otherSUCI}, {ownSUPI, ownSUCI}} {
		supi, gpsis := `{"supi":"`+ue[0]+`"}`, `{"gpsis":["msisdn-491510`+ue[0][18:]+`","msisdn-490000"]}`
		call("AMF", "AUSF", 0, 5, "POST "+auth, `{"supiOrSuci":"`+ue[1]+`"}`, "201", auth+"/1", "")
		call("AMF", "AUSF", 10, 5, "PUT "+auth+"/1/5g-aka-confirmation", "{}", "200", "", supi)
		call("AMF", "UDM", 20, 5, "GET /nudm-sdm/v2/"+ue[0]+"/am-data", "", "200", "", gpsis)
		call("AMF", "SMF", 30, 20, "POST "+sessions, supi, "201", sessions+"/7", "")
		call("SMF", "UDM", 35, 5, "GET /nudm-sdm/v2/"+ue[0]+"/sm-data", "", "200", "", "{}")
		call("AMF", "SMF", 60, 5, "POST "+sessions+"/7/modify", "{}", "500", "", `{"cause":"SYSTEM_FAILURE"}`)
		start = start.Add(time.Minute)
	}
	var file bytes.Buffer
	path := filepath.Join(t.TempDir(), "two.pcap")
	if err := traffic.WritePcap(&file, recording.Packets()); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func askAbout(t *testing.T, path, id string, flags ...string) (output, errors string) {
	t.Helper()
	var out, errs strings.Builder
	args := append([]string{"analyze", path, "--subscriber", id}, flags...)
	cmd := exec.CommandContext(t.Context(), "sbiscope", args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), maskKeyVariable+"=key"), &out, &errs
	if err := cmd.Run(); (err != nil) != (out.Len() == 0) {
		t.Fatalf("--subscriber %s: %v, with %d bytes of output", id, err, out.Len())
	}
	return out.String(), errs.String()
}

func TestSubscriberUnderEachID(t *testing.T) {
	path := twoSubscribers(t)
	for _, flags := range [][]string{{"-f", "csv"}, {"-f", "csv", "--mask-subscribers"}} {
		want, _ := askAbout(t, path, ownSUPI, flags...)
		rows, err := csv.NewReader(strings.NewReader(want)).ReadAll()
		if err != nil || len(rows) != 7 || strings.Count(want, "T10:01:00") != 6 {
			t.Fatalf("want the 6 requests of the second minute, got %v:\n%s", err, want)
		}
		if masked := len(flags) > 2; masked == strings.Contains(want, "0000042") {
			t.Errorf("with %v:\n%s", flags, want)
		}
		column := slices.Index(rows[0], "subscriber")
		for _, id := range []string{"001 01 0000000042", ownSUCI, "+49 1510 42", rows[1][column], rows[2][column]} {
			if got, _ := askAbout(t, path, id, flags...); got != want {
				t.Errorf("%s with %v gives\n%s\nwant\n%s", id, flags, got, want)
			}
		}
	}
	for id, want := range map[string]string{"001010000000043": "no request about", "+490000": "several subscribers"} {
		if output, errors := askAbout(t, path, id); output != "" || !strings.Contains(errors, want) {
			t.Errorf("%s gives %q and %q, want the error %q", id, output, errors, want)
		}
	}
}

func TestSubscriberLadder(t *testing.T) {
	const want = `
10:01:00.000 ID  ├───────>│        │        │  POST ue-authentications  201, 5.0 ms
10:01:00.010 ID  ├───────>│        │        │  PUT ue-authentications/1/5g-aka-confirmation  200, 5.0 ms
10:01:00.020 ID  ├────────────────>│        │  GET am-data  200, 5.0 ms
10:01:00.030 ID  ├─────────────────────────>│  POST sm-contexts
10:01:00.035 ID  │        │        │<───────┤    GET sm-data  200, 5.0 ms
10:01:00.050 ID  │<─────────────────────────┤  201, 20.0 ms
10:01:00.060 ID  ├─────────────────────────>│  POST sm-contexts/7/modify  ✗ 500, 5.0 ms
                       │        │        │        │    SYSTEM_FAILURE from SMF `
	output, _ := askAbout(t, twoSubscribers(t), ownSUPI)
	if !strings.Contains(regexp.MustCompile(` [0-9a-f]{8} `).ReplaceAllString(output, " ID "), want) {
		t.Errorf("got\n%s\nwant in it%s", output, want)
	}
}

func TestSelectionIsBounded(t *testing.T) {
	s := newSelection([]string{"msisdn-49151"})
	s.waiting.most, s.selected.most = 1<<20, 1<<20
	add := func(times int, subscriber func(int) string, path string) {
		for i := range times {
			_ = s.add(&analyze.Trace{Subscriber: subscriber(i), Path: path})
		}
	}
	own := func(int) string { return ownSUPI }
	add(1, own, "")
	add(5000, func(i int) string { return fmt.Sprint("imsi-99999", i) }, "")
	add(5000, own, "/nudm-sdm/v2/msisdn-49151/id-translation-result")
	warnings := strings.Join(s.warnings(), "\n")
	if s.waiting.weight > 1<<20 || len(s.traces())+s.leftOut != 5000 || !strings.Contains(warnings, "are left out") ||
		!strings.Contains(warnings, "give --subscriber "+ownSUPI) {
		t.Errorf("%d bytes wait, %d traces are kept; warnings: %s", s.waiting.weight, len(s.traces()), warnings)
	}
}
