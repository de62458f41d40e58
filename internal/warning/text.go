package warning

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"sbiscope/internal/words"
)

// String words the warning for the command line.
func (w Warning) String() string {
	switch {
	case w.Kind == Encrypted:
		return w.TLS.Text(keyLogFlag)
	case w.Kind == ClockOffset:
		return w.clockText()
	case w.Kind == OtherFiles && w.Count == 1:
		w.Kind = SkippedCapture
	}
	s := sentences[w.Kind]
	return strings.NewReplacer(
		"{subject}", w.Subject, "{detail}", w.Detail, "{count}", words.Count(w.Count, s.noun),
		"{frame}", strconv.FormatInt(w.Frame, 10), "{value}", strconv.FormatInt(w.Value, 10),
		"{limit}", words.Number(w.Value), "{bytes}", words.Count(w.Value, "byte"),
	).Replace(s.text)
}

func (w Warning) clockText() string {
	whose, side := "its clock", "ahead of"
	if w.Count > 1 {
		whose += ", and that of " + words.Count(w.Count-1, "more file") + ","
	}
	if w.Value < 0 {
		side = "behind"
	}
	return fmt.Sprintf("%s: %s is %s %s the other inputs; the times shown are corrected. "+
		"Keep the capturing hosts on NTP",
		w.Subject, whose, span(time.Duration(w.Value).Abs()), side)
}

// span writes a duration to the millisecond, with days where it has them.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	d = d.Round(time.Millisecond)
	if d < day {
		return d.String()
	}
	return words.Count(int64(d/day), "day") + " " + (d % day).String()
}

// KeyLogAdvice holds the words for the way in which the reader gives a key log.
type KeyLogAdvice struct {
	Give  string // what to do where there is none
	Name  string // what to call it
	Aside string // what follows a mention of its secrets
}

var keyLogFlag = KeyLogAdvice{Give: "give the TLS secrets with --keylog FILE", Name: "--keylog", Aside: " (--keylog)"}

// Text words a warning of the kind Encrypted.
func (t TLS) Text(advice KeyLogAdvice) string {
	noSecrets := advice.Give
	if t.HasKeyLog {
		noSecrets = "no secrets in the key log" + advice.Aside
	}
	all := t.NoHandshake + t.NoSecrets + t.NoFit
	var reasons []string
	add := func(count int64, reason string) {
		switch count {
		case 0:
		case all:
			reasons = append(reasons, reason)
		default:
			reasons = append(reasons, "for "+words.Number(count)+", "+reason)
		}
	}
	add(t.NoHandshake, "the TLS handshake is not in the capture, and "+advice.Name+" needs it")
	add(t.NoSecrets, noSecrets)
	add(t.NoFit, "the secrets"+advice.Aside+" do not fit, or the cipher is neither AES-GCM nor ChaCha20-Poly1305")
	return words.Count(all, "encrypted connection") + " not decoded: " + strings.Join(reasons, "; ")
}
