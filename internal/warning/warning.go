// Package warning holds what limits a verdict as data, and words it when it is shown.
//
// The stages export their warnings as sentences, and the same as a [List] beside
// them. Code that orders, throttles or rewords warnings goes by their [Kind].
package warning

// Warning is one thing that limits a verdict. Its Kind tells which fields are set.
type Warning struct {
	Kind Kind
	// Subject is the file, address or node that it is about.
	Subject string
	// Count is how often it happened.
	Count int64
	// Frame is the first frame that shows it.
	Frame int64
	// Value is the limit that was reached, or what the Kind says.
	Value int64
	// Detail is text from elsewhere, such as an error's.
	Detail string
	// TLS is set for Encrypted.
	TLS TLS
}

// TLS counts the connections that stayed encrypted, by the reason.
type TLS struct {
	NoHandshake, NoSecrets, NoFit int64
	// HasKeyLog tells that some secrets were given.
	HasKeyLog bool
}

// Key is the same for a warning however its counts grow.
func (w Warning) Key() string { return string(w.Kind) + " " + w.Subject }

// List holds warnings in the order in which they are shown.
type List []Warning

// AddCounted adds w unless its Count is 0.
func (l *List) AddCounted(w Warning) {
	if w.Count > 0 {
		*l = append(*l, w)
	}
}

// Strings returns the sentences, or nil for none.
func (l List) Strings() (sentences []string) {
	for _, w := range l {
		sentences = append(sentences, w.String())
	}
	return sentences
}

// For returns the warning behind each sentence. A sentence that is not from l,
// such as one that was read from a store, becomes a warning of the kind Text.
func (l List) For(sentences []string) List {
	known := make(map[string]Warning, len(l))
	for _, w := range l {
		known[w.String()] = w
	}
	all := make(List, len(sentences))
	for i, sentence := range sentences {
		w, ok := known[sentence]
		if !ok {
			w = Warning{Kind: Text, Detail: sentence}
		}
		all[i] = w
	}
	return all
}
