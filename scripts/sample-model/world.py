"""The facts that the sample model learns. Stories and chats both draw on them, so the two never disagree."""

from typing import NamedTuple


class Animal(NamedTuple):
    name: str
    home: str
    food: str
    sound: str


ANIMALS = (
    Animal("cat", "house", "fish", "meow"),
    Animal("dog", "kennel", "meat", "woof"),
    Animal("cow", "barn", "grass", "moo"),
    Animal("horse", "stable", "hay", "neigh"),
    Animal("sheep", "field", "clover", "baa"),
    Animal("duck", "pond", "weeds", "quack"),
    Animal("frog", "marsh", "flies", "ribbit"),
    Animal("bee", "hive", "nectar", "buzz"),
    Animal("mouse", "hole", "seeds", "squeak"),
    Animal("bear", "cave", "berries", "grr"),
    Animal("hen", "coop", "corn", "cluck"),
    Animal("pig", "sty", "roots", "oink"),
)
CAPITALS = {
    "France": "Paris",
    "Italy": "Rome",
    "Spain": "Madrid",
    "Germany": "Berlin",
    "Japan": "Tokyo",
    "Egypt": "Cairo",
    "Kenya": "Nairobi",
    "Peru": "Lima",
    "Canada": "Ottawa",
    "Norway": "Oslo",
    "Greece": "Athens",
    "China": "Beijing",
}
COLORS = {
    "the sky": "blue",
    "grass": "green",
    "snow": "white",
    "coal": "black",
    "a banana": "yellow",
    "a cherry": "red",
    "a carrot": "orange",
    "chocolate": "brown",
}
OPPOSITES = {
    "hot": "cold",
    "big": "small",
    "fast": "slow",
    "up": "down",
    "wet": "dry",
    "early": "late",
    "open": "closed",
    "full": "empty",
}
DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
NUMBERS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
