// Package markers makes traffic with secrets and subscribers in every position and encoding, and finds them again.
package markers

import (
	"fmt"
	"html"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"sbiscope/internal/traffic"
)

// Each marker holds one of these and its number, so that a part of it is found too, and tells where it was planted.
const (
	secretStem     = "5ec2e7"
	subscriberStem = "739182"
)

// Planted is a capture with markers.
type Planted struct {
	Packets []traffic.Packet
	// Requests counts the traces in it.
	Requests int
	places   []string // by the marker's number
}

// Plant makes one request for each form at each position that can hold it, each in a random encoding.
func Plant(seed uint64, start time.Time) *Planted {
	p, random, c := &Planted{}, rand.New(rand.NewPCG(seed, 0)), traffic.New()
	for _, position := range positions {
		for _, form := range forms {
			if form.fits&position.takes == 0 {
				continue
			}
			encoding := encodings[0]
			if position.takes&inText != 0 {
				encoding = encodings[random.IntN(len(encodings))]
			}
			text := encoding.encode(random, form.fill(random, len(p.places)))
			p.places = append(p.places, fmt.Sprintf("%s, %s, in %s: %s", form.text, encoding.name, position.name, text))
			call := newCall(len(p.places))
			position.plant(call, text)
			call.send(c, start.Add(time.Duration(len(p.places))*10*time.Millisecond))
		}
	}
	p.Packets, p.Requests = c.Packets(), len(p.places)
	return p
}

var (
	escape = regexp.MustCompile(`%[[:xdigit:]]{2}|\\+u00[[:xdigit:]]{2}`)
	marker = regexp.MustCompile(`(?i)(` + secretStem + `|` + subscriberStem + `)(\d{4})`)
)

// Find lists the places whose markers an output holds, under any escapes. It leaves out subscribers unless asked.
func (p *Planted) Find(output []byte, subscribers bool) map[string]string {
	text := html.UnescapeString(string(output))
	for before := ""; text != before; {
		before, text = text, escape.ReplaceAllStringFunc(text, func(escaped string) string {
			c, _ := strconv.ParseUint(escaped[len(escaped)-2:], 16, 8)
			return string([]byte{byte(c)})
		})
	}
	found := map[string]string{}
	for _, at := range marker.FindAllStringSubmatchIndex(text, -1) {
		number, _ := strconv.Atoi(text[at[4]:at[5]])
		if number < len(p.places) && (subscribers || text[at[2]:at[3]] != subscriberStem) {
			found[p.places[number]] = text[max(at[0]-60, 0):min(at[1]+30, len(text))]
		}
	}
	return found
}

// WantNone fails a test for each marker in an output, which must not be empty.
func (p *Planted) WantNone(t testing.TB, name string, output []byte, subscribers bool) {
	t.Helper()
	if len(output) == 0 {
		t.Errorf("%s is empty", name)
	}
	var leaks []string
	for place, context := range p.Find(output, subscribers) {
		leaks = append(leaks, fmt.Sprintf("%s\n\tas %q", place, context))
	}
	if len(leaks) > 0 {
		const maxShown = 25
		t.Errorf("%s holds %d markers:\n%s", name, len(leaks), strings.Join(leaks[:min(len(leaks), maxShown)], "\n"))
	}
}
