"""The benches of the campaign. They share no code with tiadc or its simulator, and use only its public interface."""
