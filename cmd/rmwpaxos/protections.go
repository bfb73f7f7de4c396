package main

import (
	"log/slog"

	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

// announce writes a replica's first log line, so that a protection that was meant and is off shows at once.
func announce(c replica.Config, strays strayVariables) {
	protection := func(name, file string) slog.Attr {
		if file == "" {
			return slog.String(name, "off")
		}
		return slog.String(name, "on")
	}
	briefly(func() {
		c.Log.Info("starting", protection("cluster_key", c.KeyFile), protection("password", c.PasswordFile), protection("tls", c.TLSCert))
		strays.log(c.Log)
	})
}
