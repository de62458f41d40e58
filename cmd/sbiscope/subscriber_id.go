package main

import (
	"fmt"

	"sbiscope/internal/sbi/typed"
)

// parseSubscriber returns the identifiers that a typed one may mean, as traces spell them under that key.
func parseSubscriber(text string, maskKey []byte) ([]string, error) {
	ids := typed.Subscriber(text)
	if len(ids) == 0 {
		return nil, fmt.Errorf("--subscriber takes %s", typed.Forms)
	}
	for i, id := range ids {
		switch {
		case maskKey != nil:
			ids[i] = typed.Masked(id, maskKey)
		case typed.IsMasked(id):
			return nil, fmt.Errorf("a pseudonym needs --mask-subscribers, and the $%s that made it", maskKeyVariable)
		}
	}
	return ids, nil
}
