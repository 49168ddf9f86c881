"""What takes linearized Bregman iteration to the optimum where no sparse solution shows."""
