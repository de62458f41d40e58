// Package typed reads a subscriber's identifier as people type or paste it.
package typed

import (
	"strings"
	"unicode"

	"sbiscope/internal/sbi"
)

const (
	// minTypedNumber is the fewest digits of an IMSI or an MSISDN (TS 29.571 clause 5.3.2).
	minTypedNumber = 5
	// minSureIMSI is the length from which a bare number is taken for an IMSI alone. Phone numbers are shorter.
	minSureIMSI = 14
)

// Forms lists what Subscriber takes, for a message.
const Forms = "an IMSI (001010000000042), an MSISDN (+4915112345678), " +
	"or an identifier with its prefix, such as imsi-, suci-, msisdn-, nai- or extid-"

// Subscriber returns the identifiers that a text may mean, as traces spell them.
func Subscriber(text string) []string { return meanings(strings.Trim(strings.TrimSpace(text), `"'`)) }

// IsMasked reports whether an identifier is a pseudonym.
func IsMasked(id string) bool {
	_, rest, _ := strings.Cut(id, "-")
	return sbi.IsPseudonym(rest)
}

// Masked returns the pseudonym of an identifier under a key. A pseudonym stays as it is.
func Masked(id string, key []byte) string {
	if IsMasked(id) {
		return id
	}
	prefix, rest, _ := strings.Cut(id, "-")
	return prefix + "-" + sbi.NewPseudonyms(key).Of([]byte(rest))
}

func meanings(typed string) []string {
	label, rest := cutLabel(typed)
	if label == "supi" || label == "gpsi" {
		if inner, _ := cutLabel(rest); inner != "" {
			return meanings(rest)
		}
	}
	compact := strings.ToLower(strings.Map(withoutSeparators, rest))
	isPseudonym := sbi.IsPseudonym(compact)
	number, international := strings.CutPrefix(compact, "+")
	isNumber := sbi.IsDigits(number) && len(number) >= minTypedNumber && len(number) <= sbi.MaxIMSI
	switch label {
	case "nai", "gci", "gli", "extid":
		if rest != "" {
			return []string{label + "-" + rest}
		}
	case "suci":
		return suciMeanings(label + "-" + strings.Join(strings.Fields(rest), ""))
	case "imsi", "supi":
		if isPseudonym || (isNumber && !international) {
			return []string{"imsi-" + number}
		}
	case "msisdn", "gpsi", "tel":
		if isPseudonym || isNumber {
			return []string{"msisdn-" + number}
		}
	default:
		switch {
		case isPseudonym:
			return []string{"imsi-" + number, "msisdn-" + number, "suci-" + number, "nai-" + number, "extid-" + number}
		case isNumber && international:
			return []string{"msisdn-" + number}
		case isNumber && len(number) >= minSureIMSI:
			return []string{"imsi-" + number}
		case isNumber:
			return []string{"imsi-" + number, "msisdn-" + number}
		}
	}
	return nil
}

// suciMeanings allows for either case of the hexadecimal digits, which cores differ in.
func suciMeanings(suci string) []string {
	if mcc, mnc, msin, ok := sbi.ClearIMSI(suci); ok {
		return []string{"imsi-" + mcc + mnc + msin}
	}
	lower := strings.ToLower(suci)
	switch {
	case sbi.KindOf(lower) != sbi.SUCI:
		return nil
	case sbi.IsPseudonym(strings.TrimPrefix(lower, "suci-")):
		return []string{lower}
	default:
		return []string{suci, lower, "suci" + strings.ToUpper(strings.TrimPrefix(suci, "suci"))}
	}
}

var typedLabels = []string{"imsi", "supi", "suci", "msisdn", "gpsi", "tel", "nai", "gci", "gli", "extid"}

// cutLabel takes a word such as "IMSI: " off the start, and returns it in lower case.
func cutLabel(typed string) (label, rest string) {
	for _, label := range typedLabels {
		if len(typed) >= len(label) && strings.EqualFold(typed[:len(label)], label) {
			return label, strings.TrimLeftFunc(typed[len(label):], func(r rune) bool {
				return r == ':' || r == '=' || withoutSeparators(r) < 0
			})
		}
	}
	return "", typed
}

// withoutSeparators drops what people put between digits, and what a copy from a document brings along.
func withoutSeparators(r rune) rune {
	if unicode.IsSpace(r) || unicode.In(r, unicode.Dash, unicode.Cf) || strings.ContainsRune("._/()", r) {
		return -1
	}
	return r
}
