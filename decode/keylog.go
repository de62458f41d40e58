package decode

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"sbiscope/decode/internal/keylog"
)

// maxFollowedSecrets bounds the connections whose secrets are kept from a source that has no end.
const maxFollowedSecrets = 1 << 19

// KeyLog holds the TLS secrets of a file in the SSLKEYLOGFILE format. Several Decoders may share one.
type KeyLog struct {
	mu    sync.Mutex
	file  keylog.File
	store keylog.Store
}

// OpenKeyLog reads a key log in UTF-8 or UTF-16, with any line ends. It passes over
// comments and damaged lines, and fails for a file that holds text but no secret.
func OpenKeyLog(path string) (*KeyLog, error) {
	k := &KeyLog{file: keylog.File{Path: path}}
	if err := k.file.Read(&k.store); err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		return nil, fmt.Errorf("key log %s: %w", path, err)
	}
	if k.store.Empty() && (k.file.Bad > 0 || k.file.Unfinished()) {
		return nil, fmt.Errorf("key log %s: no line is a TLS secret; want lines such as "+
			"\"CLIENT_RANDOM <hex> <hex>\", as a program writes them to SSLKEYLOGFILE", path)
	}
	return k, nil
}

func (k *KeyLog) find(random keylog.Random) keylog.Secrets {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.store.Find(random)
}

// follow reads what the file has gained.
func (k *KeyLog) follow() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.store.Limit = maxFollowedSecrets
	return k.file.Read(&k.store)
}

// faults returns the number of lines not understood, and how often old secrets were dropped.
func (k *KeyLog) faults() (badLines int, dropped int64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.file.Bad, k.store.Dropped
}

// keyring joins the secrets of the key log with those inside the capture.
type keyring struct {
	log      *KeyLog
	embedded keylog.Store
	follows  bool
	followed int64 // the capture time of the last look at the file
	err      error // of that look
}

func (r *keyring) find(random keylog.Random) keylog.Secrets {
	secrets := r.embedded.Find(random)
	if r.log != nil {
		for label, secret := range r.log.find(random) {
			if secret != "" {
				secrets[label] = secret
			}
		}
	}
	return secrets
}

// refresh looks at the file again, unless it has just done so.
func (r *keyring) refresh(now int64) {
	if r.follows && max(now-r.followed, r.followed-now) >= tickInterval {
		r.followed, r.err = now, r.log.follow()
	}
}
