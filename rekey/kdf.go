package rekey

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
)

// expand is HKDF-Expand with SHA-256. Its info is the label and the parts.
func expand(key [32]byte, length int, l label, parts ...[]byte) ([]byte, error) {
	var info [96]byte
	return hkdf.Expand(sha256.New, key[:], string(l.with(info[:0], parts...)), length)
}

// derive is expand for one secret, which RFC 5869 defines as the HMAC of the info and a 1.
// This is the hottest code of a commit, and crypto/hkdf allocates twice as often.
func derive(key [32]byte, l label, parts ...[]byte) Secret {
	scratch := struct { // one allocation for all the buffers that escape to the hash
		key  [32]byte
		text [96]byte
	}{key: key}
	mac := hmac.New(sha256.New, scratch.key[:])
	mac.Write(append(l.with(scratch.text[:0], parts...), 1))
	secret := Secret(mac.Sum(scratch.text[:0]))
	clear(scratch.key[:])
	clear(scratch.text[:])
	return secret
}
