package tls

import (
	"slices"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/keylog"
)

// findKeys reports whether a side has keys, and derives them once their secrets are there.
func (c *Conn) findKeys(side flow.Side) bool {
	d := &c.sides[side]
	if d.keys != nil || !c.hello.hasClient {
		return d.keys != nil
	}
	secrets, isClient := c.shared.Find(c.hello.clientRandom), side == c.hello.client
	byStage := [...]string{handshakeStage: secrets[keylog.ServerHandshake], trafficStage: secrets[keylog.ServerTraffic]}
	if isClient {
		byStage = [...]string{secrets[keylog.ClientEarly], secrets[keylog.ClientHandshake], secrets[keylog.ClientTraffic]}
	}
	if byStage[trafficStage] == "" {
		d.keys = c.keys12(secrets[keylog.Master], isClient)
		return d.keys != nil
	}
	for at, secret := range byStage {
		for _, s := range suites {
			if len(secret) == s.hash().Size() {
				d.keys = append(d.keys, s.key13(stage(at), []byte(secret)))
			}
		}
	}
	return true
}

func (c *Conn) keys12(master string, isClient bool) (keys []*key) {
	h := &c.hello
	if master == "" && h.sessionID != (keylog.Random{}) {
		master = c.shared.Find(h.sessionID)[keylog.Master]
	}
	for _, name := range h.offered {
		if master == "" && !h.exchangedKeys {
			master = c.shared.masters[name]
		}
	}
	if c.master = master; master == "" || !h.hasServer {
		return nil
	}
	for _, s := range suites {
		keys = append(keys, s.key12([]byte(master), h.clientRandom[:], h.serverRandom[:], isClient))
	}
	return keys
}

func (c *Conn) open(r heldRecord) {
	d := &c.sides[r.side]
	d.unread = min(d.unread+r.lost, 1<<29)
	d.missed = min(d.missed+r.lost/(headerSize+tagSize), 1<<29)
	k, seq, kind, content := d.try(c.shared.plain[:], r.record)
	if k == nil {
		if d.keys == nil {
			c.tryHandshakeAlert(r)
		}
		d.unread, d.missed = d.unread+len(r.record), d.missed+1
		return
	}
	skipped := int(seq - k.seq)
	if d.unread > 0 && (d.delivered || skipped > 0 && k.stage != handshakeStage) {
		c.handler.PlainGap(r.side, max(d.unread-skipped*k.overhead(), 1))
	}
	k.seq, d.unread, d.missed, c.opened = seq+1, 0, 0, true
	c.rememberSession()
	if kind == alert {
		c.readAlert(r.side, content, r.at)
	}
	if kind == applicationData && len(content) > 0 {
		d.delivered = true
		c.handler.Plain(r.side, content, r.at)
	}
}

// try finds the key and the number of a record, and decrypts it into buffer. It returns a nil key where none fits.
func (d *direction) try(buffer, record []byte) (k *key, seq uint64, kind byte, content []byte) {
	if d.keys == nil || d.failures >= maxFailures {
		return nil, 0, 0, nil
	}
	keys := d.keys
	mostSkipped := min(d.missed, maxTrialBytes/(len(record)+256))
	for skipped := range uint64(mostSkipped) + 1 {
		for i := 0; i < len(keys); i++ {
			k = keys[i]
			if kind, content, ok := k.open(buffer, record, k.seq+skipped); ok {
				d.settle(k)
				return k, k.seq + skipped, kind, content
			}
			if len(keys) == 1 && k.secret != nil { // the side may have updated its key, even twice within a hole
				keys = []*key{k, k.updated(), k.updated().updated()}
			}
		}
	}
	d.failures++
	return nil, 0, 0, nil
}

// settle drops the keys that can't follow k.
func (d *direction) settle(k *key) {
	if d.failures = 0; len(d.keys) > 1 || d.keys[0] != k {
		later := slices.DeleteFunc(d.keys, func(other *key) bool { return other.suite != k.suite || other.stage <= k.stage })
		d.keys = append([]*key{k}, later...)
	}
}

// rememberSession notes the master secret under the names by which the session can be resumed.
func (c *Conn) rememberSession() {
	if c.master == "" || len(c.hello.granted) == 0 {
		return
	}
	if c.shared.masters == nil || len(c.shared.masters) >= maxSessions {
		c.shared.masters = make(map[sessionName]string)
	}
	for _, name := range c.hello.granted {
		c.shared.masters[name] = c.master
	}
	c.hello.granted = nil
}
