// The shoes or wheels, divided into contacts.
#pragma once

#include <vector>

namespace zmp {

// A part of a shoe, around a point of the base frame (m, m^2). `length` is along the belt.
struct Contact {
  double x, y, length, area;
};

// Contacts come in strips of `strip_length`, each running along a belt from back to front.
struct Undercarriage {
  std::vector<Contact> contacts;
  int strip_length;
  double middle_x, middle_y;  // of the area that it covers
  double half_length, half_width;
  double half_gauge;  // from the middle to each belt's centre line
  double area;
  // Springs between the contacts and the body, if it has any. They are in series with the soil.
  double give;  // m^3/N: how far a pressure compresses them; 0 without springs
  double sag;   // m: how far below the base frame they hold a contact that bears nothing

  bool is_sprung() const { return give > 0; }
  // Of springs and soil together (N/m^3).
  double stiffness_on(double soil) const { return soil / (1 + give * soil); }
};

}  // namespace zmp
