package connect

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"syscall"

	"github.com/nats-io/nats.go"
)

// explain adds the address and a hint to a failure to connect.
func (o Options) explain(err error) error {
	if _, ok := errors.AsType[*url.Error](err); ok {
		// The parser's message quotes the URL, with any password in it.
		return fmt.Errorf("connect to %s: not a valid URL; write nats://HOST:PORT", o.address())
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	refused := errors.Is(err, nats.ErrAuthorization)
	var hint string
	switch {
	case errors.Is(err, nats.ErrNoServers), errors.Is(err, syscall.ECONNREFUSED):
		hint = "; is the server, or 'coordinator serve', running?"
	case refused && (o.hasCredentials() || o.Context != "" || o.Bundle != "" || strings.Contains(o.Server, "@")):
		hint = "; the credentials are wrong, revoked, or for another server"
	case refused:
		hint = "; it needs credentials, such as --nkey with a file from 'coordinator credentials issue'"
	case untrusted:
		hint = "; check the host's name, and give its certificate authority with --tlsca"
	}
	return fmt.Errorf("connect to %s: %w%s", o.address(), err, hint)
}

// address names what was dialled, without any user, password or token in it.
func (o Options) address() string {
	if o.Server == "" {
		return fmt.Sprintf("context %q", o.Context)
	}
	// A password may hold anything, commas too, so all before the last @ is left out.
	return o.Server[strings.LastIndex(o.Server, "@")+1:]
}
