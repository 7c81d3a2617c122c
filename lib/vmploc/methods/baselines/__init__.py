"""The centralised and non-cooperative methods that the ICC paper (Appendix C) compares."""
