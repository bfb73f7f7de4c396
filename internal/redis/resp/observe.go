package resp

import "time"

// Observation is some commands of one name that were read together, and answered together.
type Observation struct {
	// Command is the name in the table or in Admin.
	Command string
	Count   int
	Took    time.Duration
	// Err is that of the engine or of a limit; a reply such as WRONGTYPE is none.
	Err error
	// Source is the same for all that one loop serves, so an observer can keep the loops apart.
	Source int
}

// observer gathers a run of successes, so that a pipeline costs one observation.
type observer struct {
	// arrived is when the input was read, by the server's clock.
	arrived time.Duration
	run     Observation
}

func (c *conn) noteArrival() {
	if c.server.config.Observe != nil {
		c.arrived = time.Since(c.server.started)
	}
}

// count adds a success to the run, which report must follow.
func (c *conn) count(name string) {
	if name != c.run.Command {
		c.report()
		c.run.Command = name
	}
	c.run.Count++
}

func (c *conn) report() {
	if observe := c.server.config.Observe; observe != nil && c.run.Count > 0 {
		if c.run.Took, c.run.Source = time.Since(c.server.started)-c.arrived, int(c.id); c.lent {
			c.run.Source = c.lendable.Borrower()
		}
		observe(c.run)
	}
	c.run.Count, c.run.Err = 0, nil
}

// observe reports one command.
func (c *conn) observe(name string, err error) {
	c.report()
	c.run = Observation{Command: name, Count: 1, Err: err}
	c.report()
}
