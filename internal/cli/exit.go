package cli

import (
	"errors"
	"fmt"
)

const (
	exitFailed     = 1
	exitUsage      = 2
	exitUnverified = 3
)

type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return e.err.Error() }
func (e *exitError) Unwrap() error { return e.err }

// Usagef returns an error that means wrong usage: exit code 2.
func Usagef(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Errorf(format, args...)}
}

// Unverified marks err as a log that failed verification: exit code 3.
// It returns nil for nil.
func Unverified(err error) error {
	if err == nil {
		return nil
	}
	return &exitError{exitUnverified, err}
}

// WithExitCode gives err an exit code of the program's own.
func WithExitCode(code int, err error) error { return &exitError{code, err} }

// failed gives exit code 1 to an error that has no code yet.
func failed(err error) error {
	if _, marked := errors.AsType[*exitError](err); marked || err == nil {
		return err
	}
	return &exitError{exitFailed, err}
}
