package analyze

import (
	"sbiscope/capture"
	"sbiscope/decode"
	"sbiscope/internal/warning"
)

// Quality tells how much of the input could be read, and so how far a verdict reaches.
type Quality struct {
	Capture capture.Stats `json:"capture"`
	Decode  decode.Stats  `json:"decode"`
	// Fields counts all header fields. Of them, FieldsUnknown lack a name or a
	// value, and FieldsInferred were completed by inference.
	Fields         int64 `json:"fields"`
	FieldsUnknown  int64 `json:"fields_unknown"`
	FieldsInferred int64 `json:"fields_inferred"`
	// Limits counts how often each limit was reached.
	Limits map[string]int64 `json:"limits"`
	// Warnings tell what limits the verdict, and what to do about it.
	Warnings []string `json:"warnings"`
	// WarningData holds the same warnings as data, for the packages of this module. It is not stored.
	WarningData warning.List `json:"-"`
}
